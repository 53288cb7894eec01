fn hash(table: &mut dpdk::hash::HashTable<u8, String>) -> usize {
    let mut found = [None];
    table.get_bulk(&[1], &mut found);
    table.remove(&1);
    found[0].unwrap().len()
}

fn lpm(shared: &dpdk::lpm::Lpm<std::net::Ipv4Addr>) {
    shared.clear();
}

fn main() {}
