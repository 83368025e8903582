//! A role that a document gives holds from one entry to the next, however the entries fall into rounds.

use std::collections::BTreeMap;

use barql::{Meter, Program, Value};
use engine::access::{Membership, Pass};
use engine::document::{Delivery, Submission};
use engine::frames::{News, Open};
use engine::names::Subscriber;
use engine::reading::CatchUp;
use laasie_tests::driver::{Driver, default_policy, rules};
use laasie_tests::random::{Random, as_asked, parse};
use laasie_tests::seeds::for_seeds;
use serde_json::json;

const USERS: [&str; 3] = ["kim", "lee", "ada"];

fn pass(user: &str) -> Pass {
    Pass::Member { user: user.into(), claims: Value::Null }
}

/// One opening of the document.
struct Channel {
    user: &'static str,
    /// Once it has been opened.
    held: Option<(usize, Value)>,
    next_seq: u64,
    confirmed: Vec<u64>,
}

struct World {
    driver: Driver,
    membership: Membership,
    /// By timestamp.
    states: Vec<Value>,
    authors: Vec<Option<Subscriber>>,
    channels: BTreeMap<Subscriber, Channel>,
}

impl World {
    /// What a user may see of the state at `t`, by their role at `role_at`.
    fn shown(&self, user: &str, role_at: usize, t: usize) -> Option<Value> {
        let head = compactor::Timestamp(role_at as u64);
        let permit = self.membership.permit(&pass(user), &self.states[role_at], head).ok()?;
        Some(permit.mask.map_or_else(|| self.states[t].clone(), |mask| mask.conceal(&self.states[t])))
    }

    fn open(&mut self, user: &'static str) {
        let subscriber = Subscriber::fresh();
        let open: Open = serde_json::from_value(json!({"replica": format!("r{}", subscriber.0)})).unwrap();
        let is_let_in = self.driver.document.open(subscriber, &open, &pass(user), self.driver.now).is_ok();
        let head = self.states.len() - 1;
        assert_eq!(is_let_in, self.shown(user, head, head).is_some());
        if is_let_in {
            self.channels
                .insert(subscriber, Channel { user, held: None, next_seq: 1, confirmed: Vec::new() });
        }
    }

    fn submit(&mut self, subscriber: Subscriber, updates: Vec<Program>) {
        let channel = self.channels.get_mut(&subscriber).unwrap();
        let mut submission =
            Submission { seq: channel.next_seq, updates: updates.into_iter().map(Ok).collect() };
        self.driver.document.submit(
            subscriber,
            &mut submission,
            self.driver.now,
            &mut Meter::default(),
            u64::MAX,
        );
        channel.next_seq = submission.seq;
        self.follow(Some(subscriber));
    }

    /// Takes in the new entries, each of which its author's role must have allowed just then.
    fn follow(&mut self, author: Option<Subscriber>) {
        let known = compactor::Timestamp(self.states.len() as u64 - 1);
        for entry in self.driver.document.unarchived_after(known) {
            let before = self.states.last().unwrap();
            if author.is_some() {
                let permit = self.membership.permit(&pass(&entry.author), before, entry.timestamp.previous());
                permit.unwrap().check(entry.as_written()).unwrap();
            }
            self.states.push(as_asked(&entry).apply(before).unwrap());
            self.authors.push(author);
        }
    }

    fn end_round(&mut self, partings: &mut u32) {
        self.driver.records.storage.commit(&[self.driver.document.take_batch()]).unwrap();
        for (subscriber, delivery) in self.driver.document.deliveries() {
            match delivery {
                Delivery::Opened { news, mask, .. } => {
                    let catch_up = self.driver.document.reading().catch_up(None, mask.as_deref());
                    let Ok(CatchUp::Snapshot(state)) = catch_up else { panic!("{catch_up:?}") };
                    self.channels.get_mut(&subscriber).unwrap().held = Some((news.t.0 as usize, state));
                }
                Delivery::Entries { trees, news } => self.receive(subscriber, &trees, &news),
                Delivery::Effects { effects, news } => self.receive(subscriber, &effects.work_out(), &news),
                Delivery::Parted(_) => {
                    self.check_confirmed(subscriber);
                    self.channels.remove(&subscriber);
                    self.driver.document.close(subscriber, false, self.driver.now);
                    *partings += 1;
                }
                Delivery::Closed(problem) => panic!("{problem:?}"),
            }
        }
        let head = self.states.len() - 1;
        for (&subscriber, Channel { user, held, .. }) in &self.channels {
            assert_eq!(*held, self.shown(user, head, head).map(|state| (head, state)), "{user}");
            self.check_confirmed(subscriber);
        }
    }

    /// A replica is shown each state by its role in that state, or before it if it wrote that entry itself.
    fn receive(&mut self, subscriber: Subscriber, trees: &str, news: &News) {
        let Channel { user, held, .. } = &self.channels[&subscriber];
        let (mut t, mut state) = held.clone().unwrap();
        let Ok(Value::Array(trees)) = Value::from_json(trees) else { panic!("{trees}") };
        for tree in trees.iter() {
            state = Program::from_tree(tree).unwrap().replay(state).unwrap();
            t += 1;
            let role_at = if self.authors[t] == Some(subscriber) { t - 1 } else { t };
            assert_eq!(Some(&state), self.shown(user, role_at, t).as_ref(), "{user} at {t}");
        }
        assert_eq!(news.t.0, t as u64);
        let channel = self.channels.get_mut(&subscriber).unwrap();
        channel.held = Some((t, state));
        channel
            .confirmed
            .extend(news.outcomes.iter().filter_map(|it| it.t.map(|t| t.0..t.0 + it.count)).flatten());
    }

    fn check_confirmed(&self, subscriber: Subscriber) {
        let own = (0..).zip(&self.authors).filter(|(_, author)| **author == Some(subscriber));
        assert_eq!(self.channels[&subscriber].confirmed, own.map(|(t, _)| t).collect::<Vec<u64>>());
    }
}

fn update(random: &mut Random) -> Program {
    let role = random.pick(&[r#""editor""#, r#""editor""#, r#""reader""#, r#""guest""#, r#""boss""#, "null"]);
    parse(&match random.rng.u8(..8) {
        0 | 1 => format!("members.{} := {role}", random.pick(&USERS)),
        2 => format!("members[$user] := {role}; secret += 1"),
        3 => format!("members.* := {role}"),
        4 => "secret += 1".into(),
        _ => "n += 1".into(),
    })
}

#[test]
fn a_role_holds_from_the_very_next_entry_for_reading_and_writing() {
    let mut partings = 0;
    for_seeds(2000, |rng| {
        let mut random = Random::new(rng);
        let role = random.pick(&[
            "members[$user]",
            r#"if $t < 4 then "editor" else members[$user]"#,
            r#"if $t % 7 == 6 then "guest" else members[$user]"#,
        ]);
        let roles = json!({"guest": {"write": ["n", "members.$user"], "hide": ["secret"]}});
        let rules = rules(json!({"roles": roles, "members": [{"role": role}]}));
        let mut driver = Driver::in_memory(default_policy());
        driver.document = driver.document.with_rules(rules.clone(), u64::MAX);
        let mut world = World {
            driver,
            membership: rules.membership,
            states: vec![Value::empty()],
            authors: vec![None],
            channels: BTreeMap::new(),
        };
        for _ in 0..60 {
            let open = world.channels.iter().filter(|(_, channel)| channel.held.is_some());
            let open: Vec<Subscriber> = open.map(|(subscriber, _)| *subscriber).collect();
            match random.rng.u8(..8) {
                0 | 1 => world.open(random.pick(&USERS)),
                2 | 3 => world.end_round(&mut partings),
                4..7 if !open.is_empty() => {
                    let updates = (0..random.rng.usize(1..4)).map(|_| update(&mut random)).collect();
                    world.submit(random.pick(&open), updates);
                }
                _ => {
                    world.driver.post(&"admin".into(), update(&mut random));
                    world.follow(None);
                }
            }
        }
        world.end_round(&mut partings);
    });
    assert!(partings > 2000, "{partings}");
}
