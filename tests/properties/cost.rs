//! Cost is tested by counting work, here the bytes allocated, and never by the clock.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;

use barql::Value;
use laasie_tests::random::parse;

struct Counting;

thread_local!(static ALLOCATED: Cell<usize> = const { Cell::new(0) });

// SAFETY: every call goes unchanged to the system's allocator.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        ALLOCATED.set(ALLOCATED.get() + layout.size());
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

fn allocated_by<T>(work: impl FnOnce() -> T) -> usize {
    let before = ALLOCATED.get();
    drop(work());
    ALLOCATED.get() - before
}

#[test]
fn a_point_update_costs_its_path_and_not_the_document() {
    let [small, large] = [200, 200_000].map(|shapes| {
        let members: Vec<String> = (0..shapes).map(|n| format!(r#""s{n}": {{"x": {n}}}"#)).collect();
        let board = Value::from_json(&format!(r#"{{"shapes": {{{}}}}}"#, members.join(","))).unwrap();
        let update = parse(
            "require shapes.s77 != null; shapes.s77.x += 1; delete shapes.s3; id << {n := count(shapes)}",
        );
        allocated_by(|| update.apply(&board).unwrap())
    });
    assert!(large < 4 * small, "{small} bytes among 200 shapes, and {large} among 200,000");
}

#[test]
fn an_edit_costs_the_logarithm_of_its_text() {
    let [small, large] = [200, 200_000].map(|runs| {
        let operations: Vec<String> = (0..runs).map(|n| format!(r#"["k", {}, "abc"]"#, n * 4)).collect();
        let state = parse(&format!("t ~= [{}]", operations.join(","))).apply(&Value::empty()).unwrap();
        let update =
            parse(r#"require t != null; t ~= [["l", 0, "x", "k", 401], ["k", 80, -2]]; n := count(t)"#);
        allocated_by(|| update.apply(&state).unwrap())
    });
    assert!(large < 4 * small, "{small} bytes among 200 runs, and {large} among 200,000");
}
