//! `weirgate check` knows a reseller's lists and totals.

use serde_json::Value;
use weirgate_engine::raw::{Key, Space, keys};
use weirgate_model::{Tally, UserId};

use super::support::{assert_sound, check, offline, under_load, weirgate};
use crate::harness::Server;
use crate::plugins::support::succeeds;

fn run(server: &Server, line: &str) -> String {
    succeeds(&mut weirgate(server, &Vec::from_iter(line.split(' '))))
}

fn totals(server: &Server) -> Value {
    serde_json::from_str::<Value>(&run(server, "user show shop --json")).unwrap()["with_customers"].take()
}

#[test]
fn a_resellers_lists_and_totals_are_repaired() {
    let mut server = Server::start();
    let customer = server.customer("customer");
    customer.put("/customer/key").body("text").ok();
    run(&server, "user create shop --reseller");
    run(&server, &format!("user set {} --customer-of shop", customer.id));
    let before = totals(&server);
    assert_eq!((&before["customers"], &before["bytes"]), (&1.into(), &4.into()));
    server.stop();
    offline(&server, async |engine| {
        let shop = UserId::new("shop").unwrap();
        let mut txn = engine.begin();
        for space in [Space::ResoldUser, Space::ResoldBucket] {
            for (key, ()) in txn.raw().scan(&Key::new(space).range(), usize::MAX).await.unwrap() {
                txn.raw().delete(key);
            }
        }
        let stranger = UserId::new("stranger").unwrap();
        txn.raw().put(keys::resold_user(&shop, &stranger), &stranger);
        txn.raw().put(keys::reseller_tally(&shop), &Tally::default());
        txn.raw().delete(keys::reseller_overhead(&shop));
        txn.raw().delete(keys::customer_count(&shop));
        txn.commit().await.unwrap();
    });
    server.launch();

    assert_eq!(check(&server, &["--repair"]).len(), 7);
    assert_sound(&server);
    assert_eq!(totals(&server), before);
}

#[test]
fn a_busy_customer_moves_and_the_totals_stay_exact() {
    let server = Server::start();
    let customer = server.customer("customer");
    let id = &customer.id;
    run(&server, "user create shop --reseller");
    run(&server, "user create other --reseller");
    under_load(&server, &customer, || {
        for reseller in ["shop", "other", ""].repeat(3) {
            run(&server, &format!("user set {id} --customer-of={reseller}"));
            assert_sound(&server);
        }
    });
    assert_eq!(totals(&server)["bytes"], 0);
}
