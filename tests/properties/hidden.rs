//! Hidden means that nothing depends on it. Two documents whose histories differ only in concealed data
//! send a restricted user the same bytes.

use barql::{Program, Value};
use compactor::Timestamp;
use engine::access::{Mask, Permit};
use engine::document::Delivery;
use engine::frames::{Broadcast, News, Open, opened};
use engine::names::Subscriber;
use engine::problem::{Code, Problem};
use engine::views::{Query, View};
use laasie_tests::driver::{Driver, default_policy, permit};
use laasie_tests::random::{Random, bound, parse};
use laasie_tests::seeds::for_seeds;
use serde_json::json;

struct World {
    driver: Driver,
    user: Permit,
    views: Vec<View>,
}

impl World {
    fn new(user: &Permit, views: &[Program], resolve: bool) -> Self {
        let views = views.iter().map(|view| View::new(Query::new(view.clone(), user.mask.clone()), u64::MAX));
        let driver = Driver::in_memory(engine::archive::Policy { resolve, ..default_policy() });
        let mut world = Self { driver, user: user.clone(), views: views.collect() };
        world.connect();
        world
    }

    fn connect(&mut self) {
        let open: Open = serde_json::from_value(json!({"replica": "r"})).unwrap();
        self.driver.document.open(Subscriber(1), &open, &self.user.clone().into(), self.driver.now).unwrap();
        self.driver.commit();
    }

    fn state(&self) -> &Value {
        self.driver.document.state()
    }

    fn post(&mut self, update: &Program, permit: &Permit) -> Result<Timestamp, Problem> {
        self.driver.try_post(update, permit, &"anyone".into())
    }

    /// All that the user is sent at the end of a round, and would be on coming back from any timestamp.
    fn sent(&mut self) -> Vec<String> {
        let Driver { document, records, .. } = &mut self.driver;
        records.storage.commit(&[document.take_batch()]).unwrap();
        let entries = document.deliveries().into_iter().map(|(_, delivery)| match delivery {
            Delivery::Entries { trees, news } => Broadcast::Entries { news, trees }.frame(1),
            Delivery::Effects { effects, news } => {
                Broadcast::Entries { news, trees: effects.work_out() }.frame(1)
            }
            other => panic!("{other:?}"),
        });
        let mut sent: Vec<String> = entries.collect();

        let reading = document.reading();
        let mask = self.user.mask.as_deref();
        for since in (0..=reading.head.t.0).map(|t| Some(Timestamp(t))).chain([None]) {
            sent.push(opened(
                1,
                &News::at(reading.head.t, None, mask),
                &reading.catch_up(since, mask).unwrap(),
                since.is_none(),
            ));
        }
        for view in &mut self.views {
            sent.push(format!("{:?}", view.advance(reading.head.t, &reading.state).map(|change| change())));
        }
        sent
    }
}

/// An update that touches concealed data, and changes nothing that shows.
fn unseen_update(random: &mut Random, mask: &Mask, concealed: &[String], state: &Value) -> Option<Program> {
    (0..30).find_map(|_| {
        let pattern = &concealed[random.rng.usize(..concealed.len())];
        let near = pattern.replace(".*", random.pick(&[".a", ".b", ".c", ".*"]))
            + random.pick(&["", "", ".a", ".c"]);
        let update = bound(&random.update_near(&[near], state));
        let after = update.apply(state).ok()?;
        let is_unseen = !mask.lets_through(&update.written(), &update.reads())
            && mask.conceal(&after) == mask.conceal(state);
        is_unseen.then_some(update)
    })
}

#[test]
fn what_a_restricted_user_is_sent_does_not_depend_on_concealed_data() {
    let mut tally = [0; 4];
    let [different_states, replays, discreet_refusals, limits] = &mut tally;
    for_seeds(2500, |rng| {
        let mut random = Random::new(rng).sometimes_extended();
        let role = random.masked_role();
        let hidden = role["hide"].as_array().unwrap().iter().map(|path| path.as_str().unwrap().to_owned());
        let concealed: Vec<String> =
            hidden.chain(role["mask"].as_object().unwrap().keys().cloned()).collect();
        let user = permit("kim", role.clone());
        let mask = user.mask.clone().unwrap();
        let too_large = format!(r#"[{}, "x"]{}"#, random.path(false), "; [id, id]".repeat(19));
        let views =
            [random.value(2), random.path(true), "id".into(), too_large].map(|view| bound(&parse(&view)));
        let resolve = random.one_in(2);
        let mut worlds = [(); 2].map(|()| World::new(&user, &views, resolve));
        let admin = Permit::unrestricted();
        for world in &mut worlds {
            world.post(&parse(&format!(r#"ballast := "{}""#, "x".repeat(400))), &admin).unwrap();
        }

        for _ in 0..16 {
            let shared = random.update();
            let is_clear = mask.lets_through(&shared.written(), &shared.reads());
            match random.rng.u8(..8) {
                0..4 => {
                    let own = worlds
                        .each_ref()
                        .map(|world| unseen_update(&mut random, &mask, &concealed, world.state()));
                    let [Some(first), Some(second)] = own else { continue };
                    // Half of the time, one entry changes what shows too.
                    let is_joined =
                        is_clear && random.one_in(2) && bound(&shared).apply(worlds[0].state()).is_ok();
                    let shared = bound(&shared);
                    let [first, second] = [first, second]
                        .map(|own| if is_joined { parse(&format!("{own}; {shared}")) } else { own });
                    let outcomes = [worlds[0].post(&first, &admin), worlds[1].post(&second, &admin)];
                    assert_eq!(outcomes[0], outcomes[1], "{first}, and {second}, for {role}");
                }
                4..7 => {
                    let outcomes = worlds.each_mut().map(|world| world.post(&shared, &user));
                    let is_misfit = |outcome: &Result<_, Problem>| {
                        outcome.as_ref().is_err_and(|it| it.code == Code::Type)
                    };
                    *discreet_refusals += u32::from(!is_clear && outcomes.iter().all(is_misfit));
                    // docs/access.md lists these: a write to concealed data may fit in one and not in the other, and
                    // what it does to a masked value may show.
                    let [first, second] = worlds.each_ref().map(|world| mask.conceal(world.state()));
                    if !is_clear && (is_misfit(&outcomes[0]) != is_misfit(&outcomes[1]) || first != second) {
                        return;
                    }
                    assert_eq!(outcomes[0], outcomes[1], "{shared} for {role}");
                }
                _ => {
                    let thorough = random.one_in(2);
                    for world in &mut worlds {
                        world.driver.compact(thorough);
                        world.driver.reload();
                        world.connect();
                    }
                }
            }
            let [first, second] = worlds.each_mut().map(World::sent);
            assert_eq!(first.len(), second.len());
            for (first, second) in first.iter().zip(&second) {
                assert_eq!(first, second, "{} and {} for {role}", worlds[0].state(), worlds[1].state());
            }
            *different_states += u32::from(worlds[0].state() != worlds[1].state());
            *replays += first.iter().filter(|frame| frame.contains(r#""replay":[[":="#)).count() as u32;
            *limits += first.iter().filter(|frame| frame.contains("view_value_size")).count() as u32;
        }
    });
    assert!(tally.iter().all(|&count| count > 200), "{tally:?}");
}

#[test]
fn a_hidden_collection_shows_only_if_an_exception_could_be_in_it() {
    let role = json!({"hide": ["cases.*", "vault"], "except": ["cases.*.title"]});
    let state = r#"{"cases":{"open":{"title":"a","body":"b"},"new":{"body":"c"},"acme":"d"},"vault":{}}"#;
    let shown = permit("kim", role).mask.unwrap().conceal(&Value::from_json(state).unwrap());
    assert_eq!(shown.to_string(), r#"{"cases":{"new":{},"open":{"title":"a"}}}"#);
}

#[test]
fn a_restricted_user_may_ask_the_type_of_what_holds_concealed_data_and_no_more() {
    let user = permit("kim", json!({"write": ["id"], "hide": ["a.*.b"], "mask": {"m": "1"}}));
    let is_allowed = |value: &str| user.check(&parse(&format!("x := {value}"))).is_ok();
    assert!(["type(a)", "type(a.k)", "type(id)"].into_iter().all(is_allowed));
    let reads = ["type(a.k.b)", "type(a.k.b.c)", "type(m)", "type(a.*.b)", "count(a.k)", "type(a.k << {})"];
    assert!(!reads.into_iter().any(is_allowed));
}

/// A role that may write anything, as it is spelled and as a permit, and a state for it to look at.
fn masked_writer(random: &mut Random) -> (serde_json::Value, Permit, Value) {
    let mut role = random.masked_role();
    role["write"] = json!(["id"]);
    let state = (0..12).fold(Value::Null, |state, _| random.update().apply(&state).unwrap_or(state));
    (role.clone(), permit("kim", role), state)
}

#[test]
fn a_test_of_a_type_is_allowed_only_if_what_shows_gives_the_same_answer() {
    let mut under_a_rule = 0;
    for_seeds(1500, |rng| {
        let mut random = Random::new(rng);
        let (role, user, state) = masked_writer(&mut random);
        let mask = user.mask.as_deref().unwrap();
        for _ in 0..20 {
            let path = random.path(false);
            let test = format!(r#"type({path}) == "{}""#, random.pick(&["collection", "null"]));
            if user.check(&parse(&format!("require {test}"))).is_ok() {
                let answers = [&state, &mask.conceal(&state)].map(|state| parse(&test).evaluate(state).ok());
                assert_eq!(answers[0], answers[1], "{test} on {state} for {role}");
                under_a_rule += u32::from(user.check(&parse(&format!("x := type({path})"))).is_err());
            }
        }
    });
    assert!(under_a_rule > 20, "{under_a_rule}");
}

#[test]
fn a_field_of_each_member_may_be_read_only_if_what_shows_gives_the_same_answer() {
    let mut beside_a_rule = 0;
    for_seeds(1500, |rng| {
        let mut random = Random::new(rng);
        let (role, user, state) = masked_writer(&mut random);
        let mask = user.mask.as_deref().unwrap();
        for _ in 0..20 {
            let members = random.path(false);
            let read = format!("map {members} using {}", random.path(false));
            if user.check(&parse(&format!("x := {read}"))).is_ok() {
                let answers = [&state, &mask.conceal(&state)].map(|state| parse(&read).evaluate(state).ok());
                assert_eq!(answers[0], answers[1], "{read} on {state} for {role}");
                beside_a_rule += u32::from(user.check(&parse(&format!("x := {members}"))).is_err());
            }
        }
    });
    assert!(beside_a_rule > 20, "{beside_a_rule}");
}
