fn run(eal: &dpdk::Eal) {
    let mut timers = dpdk::timer::Timers::new(eal).unwrap();
    {
        let text = String::new();
        timers.after(std::time::Duration::ZERO, |_, _| println!("{text}"));
    }
    timers.run_due(&mut ());
}

fn main() {}
