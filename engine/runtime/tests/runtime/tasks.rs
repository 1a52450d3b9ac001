use std::cell::{Cell, RefCell};
use std::rc::Rc;
use std::task::Poll;
use std::time::Duration;

use ringway_runtime::{
    Instant, Recycled, Runtime, TaskId, now, sleep, sleep_until, spawn, until, yield_now,
};

use crate::run;

#[test]
fn sleepers_wake_in_order_and_never_early() {
    let woken = Rc::new(RefCell::new(Vec::new()));
    run(async {
        let start = now();
        for micros in [30_000, 200, 9_000, 3_000] {
            let (woken, deadline) = (woken.clone(), start + Duration::from_micros(micros));
            spawn(async move {
                sleep_until(deadline).await;
                woken.borrow_mut().push((micros, Instant::read() >= deadline));
            });
        }
        while woken.borrow().len() < 4 {
            sleep(Duration::from_millis(40)).await;
        }
    });
    assert_eq!(*woken.borrow(), [(200, true), (3_000, true), (9_000, true), (30_000, true)]);
}

#[test]
fn a_panic_ends_one_task_and_is_reported() {
    let (panics, finished) = (Rc::new(Cell::new(0)), Rc::new(Cell::new(false)));
    let mut runtime = Runtime::new().unwrap();
    let count = panics.clone();
    runtime.on_task_panic(move || count.set(count.get() + 1));
    runtime.block_on(async {
        spawn(Recycled::new(|| async { panic!("on purpose") }));
        let finished = finished.clone();
        spawn(async move { finished.set(true) });
        yield_now().await;
    });
    assert_eq!((panics.get(), finished.get()), (1, true));
}

#[test]
fn a_task_that_always_wakes_itself_does_not_stop_the_clock() {
    let polls = Rc::new(Cell::new(0u64));
    run(async {
        let polls = polls.clone();
        spawn(until(move || {
            polls.set(polls.get() + 1);
            TaskId::current().wake();
            Poll::Pending
        }));
        sleep(Duration::from_millis(2)).await;
    });
    assert!(polls.get() > 1);
}

#[test]
fn dropping_the_runtime_drops_its_tasks() {
    let held = Rc::new(());
    run(async {
        let held = held.clone();
        spawn(Recycled::new(|| async move {
            sleep_until(Instant::NEVER).await;
            drop(held);
        }));
        yield_now().await;
    });
    assert_eq!(Rc::strong_count(&held), 1);
}

#[test]
fn a_second_runtime_on_one_thread_is_refused() {
    let _first = Runtime::new().unwrap();
    assert!(Runtime::new().is_err());
}
