fn borrow_from_inside(eal: &dpdk::Eal) {
    eal.scope(|scope| {
        let local = 1;
        let _ = scope.launch(eal.workers()[0], || local + 1);
    });
}

fn let_the_handle_out(eal: &dpdk::Eal) {
    let _handle = eal.scope(|scope| scope.launch(eal.workers()[0], || 1));
}

fn main() {}
