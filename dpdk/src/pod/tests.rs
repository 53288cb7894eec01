use rstest::rstest;
use tempfile::TempDir;

use super::*;
use crate::Vdev;

const MIB: u64 = 1 << 20;
const SMALL: &str = "hugepages/hugepages-2048kB/free_hugepages";
const LARGE: &str = "hugepages/hugepages-1048576kB/free_hugepages";

/// A machine with two NICs and an accelerator on node 1, and 4 GiB in small pages.
struct Node(TempDir);

impl Node {
    fn new() -> Self {
        let node = Self(TempDir::new().unwrap());
        for (address, class) in [("3b:02.0", 2), ("3b:02.1", 2), ("b1:00.0", 0x12)] {
            let folder = format!("sys/bus/pci/devices/0000:{address}");
            node.write(&format!("{folder}/class"), format!("{class:#04x}0000"));
            node.write(&format!("{folder}/numa_node"), 1);
        }
        node.write("proc/self/cgroup", "0::/");
        node.set_free(SMALL, 1024);
        node.set_free(LARGE, 0);
        node
    }

    fn write(&self, path: &str, content: impl ToString) {
        let path = self.0.path().join(path);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, content.to_string() + "\n").unwrap();
    }

    fn set_free(&self, size: &str, on_each_node: u64) {
        self.write(&format!("sys/kernel/mm/{size}"), 2 * on_each_node);
        for node in ["node0", "node1"] {
            self.write(
                &format!("sys/devices/system/node/{node}/{size}"),
                on_each_node,
            );
        }
    }

    fn limit(self, small_mib: u64, large_mib: u64) -> Self {
        self.write("sys/fs/cgroup/hugetlb.2MB.max", small_mib * MIB);
        self.write("sys/fs/cgroup/hugetlb.1GB.max", large_mib * MIB);
        self
    }

    fn pod(&self, environment: &str) -> Pod {
        let pairs = environment.split(';').filter_map(|it| it.split_once('='));
        let pairs = pairs.map(|(name, value)| (name.to_owned(), value.to_owned()));
        let cpus = [190, 191].map(CpuId::new).into();
        Pod::at(self.0.path().into(), pairs.collect(), cpus)
    }

    fn arguments(&self, environment: &str, builder: EalBuilder) -> Result<EalArgs> {
        self.pod(environment).complete(builder)?.0.to_args()
    }
}

fn told(arguments: &str) -> EalBuilder {
    Eal::builder().args(EalArgs::parse(arguments.split_whitespace()).unwrap())
}

const ONE_NIC: &str = "PCIDEVICE_INTEL_COM_DPDK=0000:3b:02.1";

#[rstest]
#[case("PATH=/bin;PCIDEVICE_A=", "[]")]
#[case(
    "PCIDEVICE_A=0000:3b:02.1,0000:3b:02.0",
    "[0000:3b:02.0, 0000:3b:02.1]"
)]
#[case("PCIDEVICE_A=3B:02.1, ;PCIDEVICE_B=0000:3b:02.1", "[0000:3b:02.1]")]
#[case(r#"PCIDEVICE_A_INFO={"0000:3b:02.0":{"vfio":{}},"b":{}}"#, "[]")]
#[case("PCIDEVICE_NAMED_INFO=0000:3b:02.0", "[0000:3b:02.0]")]
#[case("PCIDEVICE_FEC=0000:b1:00.0", "[]")]
fn nics_come_from_the_variables(#[case] environment: &str, #[case] nics: &str) {
    let found = Node::new().pod(environment).nics().unwrap();
    assert_eq!(format!("{found:?}"), nics);
}

#[rstest]
#[case("0000:3b:02.7", "no PCI device at that address")]
#[case("0000:3b:02.8", "not a PCI address")]
#[case("0000:3b:20.0", "not a PCI address")]
#[case("+0:3b:02.0", "not a PCI address")]
#[case("0:0:3b:02.0", "not a PCI address")]
#[case("mlx5_core.sf.2", "no auxiliary device")]
#[case("../devices.sf.2", "not a PCI address")]
fn a_bad_entry_is_named_with_its_variable(#[case] entry: &str, #[case] why: &str) {
    let environment = format!("PCIDEVICE_A=0000:3b:02.0,{entry}");
    let error = Node::new().arguments(&environment, Eal::builder());
    let error = error.unwrap_err().to_string();
    let named = [entry, "PCIDEVICE_A", why].map(|part| error.contains(part));
    assert_eq!(named, [true; 3], "{error}");
}

#[test]
fn a_sub_function_is_taken_from_the_auxiliary_bus() {
    let node = Node::new().limit(512, 0);
    node.write("sys/bus/pci/devices/0000:3b:02.0/mlx5_core.sf.10/sfnum", 4);
    let bus = node.0.path().join("sys/bus/auxiliary/devices");
    fs::create_dir_all(&bus).unwrap();
    let target = "../../pci/devices/0000:3b:02.0/mlx5_core.sf.10";
    std::os::unix::fs::symlink(target, bus.join("mlx5_core.sf.10")).unwrap();

    let alone = "PCIDEVICE_SF=mlx5_core.sf.10";
    let args = node.arguments(alone, Eal::builder()).unwrap();
    assert!(
        args.values("-a").eq(["auxiliary:mlx5_core.sf.10"]),
        "{args}"
    );
    assert!(args.values("--socket-mem").eq(["0,512"]), "{args}");
    assert!(args.contains("--no-pci"), "{args}");

    let both = format!("{alone};{ONE_NIC}");
    assert!(
        !node
            .arguments(&both, Eal::builder())
            .unwrap()
            .contains("--no-pci")
    );
    let pod = node.pod(&both);
    let names = pod.all_nics().unwrap().into_iter().map(|it| it.to_string());
    assert!(names.eq(["0000:3b:02.1", "mlx5_core.sf.10"]));
    assert_eq!(pod.nics().unwrap().len(), 1);
}

#[test]
fn a_pod_fills_in_devices_lcores_and_memory() {
    let environment = format!("{ONE_NIC};PCIDEVICE_FEC=0000:b1:00.0");
    let node = Node::new().limit(512, 0);
    let args = node.arguments(&environment, Eal::builder()).unwrap();
    assert!(args.values("-a").eq(["0000:3b:02.1", "0000:b1:00.0"]));
    assert!(args.values("--lcores").eq(["0@190,1@191"]), "{args}");
    assert!(args.values("--socket-mem").eq(["0,512"]), "{args}");
    assert!(!args.contains("--no-pci") && !args.contains("--no-huge"));
}

#[rstest]
#[case(told("-a 0000:3b:02.0 -l 0 -m 64"))]
#[case(told("--no-pci -l 0 --no-huge"))]
#[case(told("-l 0 --no-huge").vdev(Vdev::null()))]
#[case(told("-b 0000:3b:02.0").lcores(1).memory_mib(64))]
fn what_was_asked_for_stands(#[case] builder: EalBuilder) {
    let node = Node::new().limit(512, 0);
    let args = node.arguments("PCIDEVICE_A=nonsense", builder.clone());
    assert_eq!(args.unwrap(), builder.hugepages(true).to_args().unwrap());
}

#[rstest]
fn no_limit_or_one_of_zero_means_ordinary_memory(
    #[values(Node::new(), Node::new().limit(0, 0))] node: Node,
) {
    let args = node.arguments("", told("-l 0")).unwrap();
    assert_eq!(args, told("-l 0").to_args().unwrap());
}

#[test]
fn a_nic_in_a_pod_without_hugepages_gets_the_remedy() {
    let node = Node::new().limit(0, 0);
    let error = node.arguments(ONE_NIC, Eal::builder()).unwrap_err();
    assert!(error.to_string().contains("hugepages-2Mi"), "{error}");
    assert!(node.arguments(ONE_NIC, told("--no-huge")).is_ok());
}

#[rstest]
#[case::large_pages_are_not_ours(2048, 0, 2, None)]
#[case::less_than_a_large_page(512, 0, 2, Some("0,512"))]
#[case::both_sizes(64, 1024, 2, Some("0,1088"))]
#[case::more_than_the_node_has(3000, 0, 0, Some("0,2048"))]
#[case::none_free(0, 1024, 0, None)]
fn only_pages_that_are_ours_and_free_are_reserved(
    #[case] small_mib: u64,
    #[case] large_mib: u64,
    #[case] large_free: u64,
    #[case] reserved: Option<&str>,
) {
    let node = Node::new().limit(small_mib, large_mib);
    node.set_free(LARGE, large_free);
    let args = node.arguments(ONE_NIC, Eal::builder()).unwrap();
    assert_eq!(args.values("--socket-mem").next(), reserved);
    assert!(!args.contains("--no-huge"));
}

#[rstest]
#[case::own("0::/a/b", &[("a/b/hugetlb.2MB.max", "67108864")], Some(64))]
#[case::above("0::/a/b", &[("a/b/hugetlb.2MB.max", "max"), ("a/hugetlb.2MB.max", "4194304")], Some(4))]
#[case::used("0::/", &[("hugetlb.2MB.max", "8388608"), ("hugetlb.2MB.current", "2097152")], Some(6))]
#[case::unlimited("0::/", &[("hugetlb.2MB.max", "max"), ("hugetlb.1GB.max", "0")], None)]
#[case::v1("3:cpu:/x\n2:hugetlb:/kubepods/x", &[("hugetlb/hugetlb.2MB.limit_in_bytes", "2097152")], Some(2))]
#[case::v1_unlimited("2:hugetlb:/", &[("hugetlb/hugetlb.2MB.limit_in_bytes", "9223372036854771712")], None)]
fn the_limit_is_read_from_either_kind_of_control_group(
    #[case] membership: &str,
    #[case] files: &[(&str, &str)],
    #[case] mib: Option<u64>,
) {
    let node = Node::new();
    node.write("proc/self/cgroup", membership);
    for (file, content) in files {
        node.write(&format!("sys/fs/cgroup/{file}"), content);
    }
    assert_eq!(node.pod("").hugepage_limit_mib(), mib);
}
