//! A token bucket of time: a share of each second may be spent, and a burst of it ahead.

use std::time::Duration;

use parking_lot::Mutex;
use tokio::time::{Instant, sleep};

/// However much one piece of work took, nobody waits longer than this for it to be paid off.
const LONGEST_DEBT: Duration = Duration::from_secs(60);

pub(super) struct Bucket {
    share: f64,
    /// How long a whole burst takes to pay off.
    window: Duration,
    paid_at: Mutex<Instant>,
}

impl Bucket {
    pub fn new(share: f64, window: Duration) -> Self {
        Self { share, window, paid_at: Mutex::new(Instant::now()) }
    }

    pub fn charge(&self, time: Duration, now: Instant) {
        let mut paid_at = self.paid_at.lock();
        *paid_at = (now.max(*paid_at) + time.div_f64(self.share)).min(now + self.window + LONGEST_DEBT);
    }

    /// How many bursts have been spent and not paid off. Past one, it is in debt.
    pub fn spent(&self, now: Instant) -> f64 {
        self.paid_at.lock().duration_since(now).div_duration_f64(self.window)
    }

    fn until_out_of_debt(&self, now: Instant) -> Option<Duration> {
        self.paid_at.lock().duration_since(now).checked_sub(self.window).filter(|wait| !wait.is_zero())
    }

    pub async fn out_of_debt(&self) {
        while let Some(wait) = self.until_out_of_debt(Instant::now()) {
            sleep(wait).await;
        }
    }
}

#[test]
fn a_burst_is_free_and_what_is_over_it_is_paid_off_at_the_share() {
    let seconds = Duration::from_secs;
    let bucket = Bucket::new(0.5, seconds(10));
    // A long rest saves nothing up.
    let now = Instant::now() + seconds(1000);
    bucket.charge(seconds(5), now);
    assert_eq!(bucket.until_out_of_debt(now), None);
    bucket.charge(seconds(2), now);
    assert_eq!(bucket.until_out_of_debt(now), Some(seconds(4)));
    assert_eq!(bucket.until_out_of_debt(now + seconds(4)), None);
    bucket.charge(seconds(3600), now);
    assert_eq!(bucket.until_out_of_debt(now), Some(LONGEST_DEBT));
}
