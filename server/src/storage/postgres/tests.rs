//! What only a shared engine has to get right. `storage::suite` has the rest.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::thread;

use compactor::Timestamp;
use engine::names::DocName;
use engine::storage::{Batch, Error, Id, Result, Storage, Table};

use super::throwaway::{Throwaway, block_on, claim};
use super::{Database, DatabaseUrl, Holder, Term};

fn name() -> DocName {
    DocName::try_from(String::from("doc")).unwrap()
}

fn write(storage: &dyn Storage, t: u64) -> Result<()> {
    let mut batch = Batch::new(name());
    batch.put_bytes(Table::Tail, Timestamp(t), Vec::new());
    storage.commit(&[batch])
}

fn count(storage: &dyn Storage) -> Result<usize> {
    storage.scan(&name(), Table::Tail, Id::all()).collect::<Result<Vec<_>>>().map(|records| records.len())
}

fn depose(postgres: &Throwaway, term: &Term) {
    postgres.execute(format!("DELETE FROM laasie_nodes WHERE id = '{}'", term.node.id));
}

#[test]
fn nodes_that_start_together_migrate_once_and_one_of_them_wins_each_lease() {
    let postgres = Throwaway::start();
    let won: Vec<Vec<bool>> = thread::scope(|scope| {
        let racers = ["a:1", "b:1", "c:1", "d:1", "e:1"].map(|address| {
            let postgres = &postgres;
            scope.spawn(move || {
                let node = postgres.node(address);
                ((0..100).map(|n| claim(&node, &n.to_string()).is_some()).collect(), node)
            })
        });
        racers.map(|racer| racer.join().unwrap()).map(|(won, _)| won).into()
    });
    assert!((0..100).all(|n| won.iter().filter(|won| won[n]).count() == 1));

    postgres.execute("INSERT INTO laasie_format VALUES (99)".into());
    assert!(Database::open(&postgres.url, 3).err().unwrap().to_string().contains("format 99"));
}

#[test]
fn without_the_lease_nothing_is_written_read_or_vouched_for() {
    let postgres = Throwaway::start();
    type Attempt = fn(&dyn Storage) -> Result<()>;
    let attempts: [Attempt; 3] =
        [|old| write(old, 1000), |old| count(old).map(drop), |old| old.commit(&[Batch::new(name())])];
    for (t, (attempt, by_release)) in (1..).zip(attempts.into_iter().flat_map(|it| [(it, true), (it, false)]))
    {
        let old = postgres.node("old:1");
        let new = postgres.node("new:1");
        let lease = claim(&old, "doc").unwrap();
        write(&*old, t).unwrap();
        assert!(claim(&new, "doc").is_none());
        if by_release {
            block_on(lease.release()).unwrap()
        } else {
            depose(&postgres, &old)
        }

        assert!(claim(&new, "doc").is_some());
        assert!(matches!(attempt(&*old), Err(Error::Deposed)));
        assert_eq!(count(&*new).unwrap(), t as usize);
        block_on(new.end()).unwrap();
    }
}

#[test]
fn a_commit_that_races_a_takeover_is_either_seen_by_the_new_owner_or_refused() {
    let postgres = Throwaway::start();
    let mut confirmed = 0;
    let mut owner = postgres.node("0:1");
    claim(&owner, "doc").unwrap();
    for turn in 1..=10 {
        let next = postgres.node(&format!("{turn}:1"));
        let seen;
        (confirmed, seen) = thread::scope(|scope| {
            let writer = scope.spawn(|| (confirmed..).find(|t| write(&*owner, t + 1).is_err()).unwrap());
            depose(&postgres, &owner);
            claim(&next, "doc").unwrap();
            let seen = count(&*next).unwrap();
            (writer.join().unwrap(), seen)
        });
        assert_eq!(seen as u64, confirmed);
        owner = next;
    }
    assert!(confirmed > 0);
}

#[test]
fn a_late_read_of_a_document_that_was_handed_over_costs_no_other_lease() {
    let postgres = Throwaway::start();
    let node = postgres.node("a:1");
    block_on(claim(&node, "doc").unwrap().release()).unwrap();
    assert!(matches!(count(&*node), Err(Error::Deposed)) && !node.is_over());
}

#[test]
fn a_late_release_does_not_undo_a_later_claim() {
    let postgres = Throwaway::start();
    let node = postgres.node("a:1");
    let earlier = claim(&node, "doc").unwrap();
    let _later = claim(&node, "doc").unwrap();
    block_on(earlier.release()).unwrap();
    write(&*node, 1).unwrap();
}

#[test]
fn a_lease_is_taken_from_its_home_only_until_that_claims_it() {
    let postgres = Throwaway::start();
    let home = postgres.node("home:1");
    let other = Term::begin(Database::open(&postgres.url, 3).unwrap(), None, None);
    let other = block_on(other).unwrap();
    for (document, is_claimed) in
        [(DocName::try_from(String::from("claimed")).unwrap(), true), (name(), false)]
    {
        assert!(matches!(block_on(other.holder(&document, false)), Ok(Some(Holder::Other(_)))));
        let _lease = is_claimed.then(|| claim(&home, document.as_str()).unwrap());
        assert_eq!(block_on(other.take_unclaimed(&document, &home.node)).unwrap(), !is_claimed);
    }
    assert!(claim(&home, "doc").is_none() && claim(&other, "doc").is_some());
    assert!(matches!(write(&*home, 1), Err(Error::Deposed)));
}

#[test]
fn a_lease_that_was_lost_and_given_again_does_not_count_until_it_is_claimed() {
    let postgres = Throwaway::start();
    let node = postgres.node("a:1");
    let _lease = claim(&node, "doc").unwrap();
    postgres.execute("UPDATE laasie_leases SET claim = 0".into());
    assert!(matches!(count(&*node), Err(Error::Deposed)));
    assert!(matches!(write(&*node, 1), Err(Error::Deposed)));
}

#[test]
fn a_database_that_has_gone_back_in_time_ends_the_term() {
    let postgres = Throwaway::start();
    let node = postgres.node("a:1");
    claim(&node, "doc").unwrap();
    for t in 1..=2 {
        write(&*node, t).unwrap();
    }
    postgres.execute("UPDATE laasie_commits SET last = last - 1".into());
    assert!(matches!(write(&*node, 3), Err(Error::Deposed)));
}

#[test]
fn documents_are_spread_whoever_asks_and_a_frozen_view_stands_still() {
    let postgres = Throwaway::start();
    let nodes = ["a:1", "b:1", "c:1"].map(|address| postgres.node(address));
    let mut shares: BTreeMap<Arc<str>, usize> = BTreeMap::new();
    for n in 0..300 {
        let holder = match block_on(nodes[0].holder(&DocName::try_from(n.to_string()).unwrap(), false))
            .unwrap()
            .unwrap()
        {
            Holder::Caller(_) => nodes[0].node.id.clone(),
            Holder::Other(node) => node.id,
        };
        *shares.entry(holder).or_default() += 1;
    }
    assert!(shares.len() == 3 && shares.values().all(|share| (70..130).contains(share)), "{shares:?}");

    claim(&nodes[0], "doc").unwrap();
    write(&*nodes[0], 1).unwrap();
    let frozen = Database::open_to_read(&postgres.url).unwrap();
    write(&*nodes[0], 2).unwrap();
    assert_eq!(count(&frozen).unwrap(), 1);
}

#[test]
fn a_url_never_shows_its_password() {
    let url: DatabaseUrl =
        "postgres://kim:hunter2@db.example:6432/boards?sslmode=verify-full".parse().unwrap();
    assert_eq!(format!("{url:?}"), "\"boards\" at db.example:6432");
    for wrong in [
        "mysql://kim:hunter2@db",
        "postgres://kim:hunter2@db?sslmode=maybe",
        "postgres://kim:hunter2@/x",
        "postgres://kim:a@hunter2@db",
    ] {
        assert!(!wrong.parse::<DatabaseUrl>().unwrap_err().contains("hunter2"));
    }
}
