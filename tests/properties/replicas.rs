//! Replicas' records: whose they are, and how much of them one user may leave behind.

use barql::Meter;
use engine::access::Permit;
use engine::document::{Delivery, Submission};
use engine::frames::{News, Open};
use engine::names::Subscriber;
use engine::problem::{Code, Problem};
use engine::storage::Table;
use laasie_tests::driver::{DAY, Driver, default_policy, permit};
use laasie_tests::random::parse;
use serde_json::{Value as Json, json};

fn editor(user: &str) -> Permit {
    permit(user, json!({"write": ["id"]}))
}

/// Opens the document, sends some updates and leaves. Gives what it was told on opening.
fn visit(driver: &mut Driver, permit: Permit, open: Json, updates: Vec<&str>) -> Result<News, Problem> {
    let open: Open = serde_json::from_value(open).unwrap();
    let subscriber = Subscriber::fresh();
    driver.document.open(subscriber, &open, &permit.into(), driver.now)?;
    driver.records.storage.commit(&[driver.document.take_batch()]).unwrap();
    let Some((_, Delivery::Opened { news, .. })) = driver.document.deliveries().pop() else {
        panic!("not opened")
    };

    let updates = updates.into_iter().map(|update| Ok(parse(update))).collect();
    let mut submission = Submission { seq: news.seq.unwrap() + 1, updates };
    driver.document.submit(subscriber, &mut submission, driver.now, &mut Meter::default(), u64::MAX);
    driver.document.close(subscriber, false, driver.now);
    driver.commit();
    driver.now.0 += 1;
    Ok(news)
}

#[test]
fn refusals_under_fresh_ids_stay_within_their_users_share_and_cost_nobody_else_a_record() {
    let mut driver = Driver::in_memory(default_policy());
    visit(&mut driver, editor("kim"), json!({"replica": "kim"}), vec!["n += 1"]).unwrap();
    visit(&mut driver, editor("eve"), json!({"replica": "wrote"}), vec!["n += 1"]).unwrap();
    for id in 0..60 {
        let refused = vec!["require false"; 2000];
        visit(&mut driver, editor("eve"), json!({"replica": format!("r{id}")}), refused).unwrap();
    }
    driver.reload();
    assert!(driver.document.memory() < 5 << 20 && driver.stored_bytes(&[Table::Replicas]) < 5 << 20);
    for (user, replica, seq) in
        [("kim", "kim", 1), ("eve", "wrote", 1), ("eve", "r59", 2000), ("eve", "r0", 0)]
    {
        let news = visit(&mut driver, editor(user), json!({"replica": replica, "sent": 1}), vec![]).unwrap();
        assert_eq!(news.seq, Some(seq), "{replica}");
    }
}

#[test]
fn a_writers_record_that_is_evicted_is_never_taken_for_one_that_wrote_nothing() {
    let mut driver = Driver::in_memory(default_policy());
    for id in 0..9000 {
        visit(&mut driver, editor("eve"), json!({"replica": format!("r{id}")}), vec!["n += 1"]).unwrap();
    }
    driver.reload();
    assert!(driver.document.replicas().len() < 8200);
    let mut outcomes = |user: &str, replica: &str| {
        visit(&mut driver, editor(user), json!({"replica": replica, "sent": 1}), vec![]).unwrap().outcomes
    };
    assert_eq!(outcomes("eve", "r0")[0].error.as_ref().unwrap().code, Code::Unknown);
    assert_eq!(outcomes("kim", "new"), []);
}

#[test]
fn a_replica_whose_record_has_expired_is_not_shut_out_by_one_who_took_its_id() {
    let mut driver = Driver::in_memory(default_policy());
    driver.write([parse("n := 1")]);
    let News { epoch, t, .. } = visit(&mut driver, editor("kim"), json!({"replica": "r"}), vec![]).unwrap();
    let returning = json!({"replica": "r", "epoch": epoch, "t": t});
    assert_eq!(
        visit(&mut driver, editor("eve"), returning.clone(), vec![]).unwrap_err().code,
        Code::Forbidden
    );

    driver.now.0 += 40 * DAY;
    driver.compact(false);
    visit(&mut driver, editor("eve"), json!({"replica": "r"}), vec!["by := \"eve\""; 3]).unwrap();
    assert_eq!(
        visit(&mut driver, editor("kim"), returning.clone(), vec!["by := \"kim\""]).unwrap().seq,
        Some(0)
    );
    assert_eq!(visit(&mut driver, editor("kim"), returning, vec![]).unwrap().seq, Some(1));
    assert_eq!(driver.document.state().to_string(), r#"{"by":"kim","n":1}"#);
}
