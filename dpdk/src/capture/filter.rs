//! Filters in tcpdump's language, compiled and run by libpcap.

use std::ffi::{CStr, CString, c_char, c_int, c_uint, c_void};
use std::str::FromStr;
use std::{fmt, ptr, slice};

use super::entry::Direction;
use super::numbers::LINK_ETHERNET;
use super::on_wire::OnWire;
use crate::{Error, Mbuf, Result};

/// libpcap's `struct bpf_insn`.
#[repr(C)]
#[derive(Clone, Copy)]
struct Instruction {
    code: u16,
    jump_if_true: u8,
    jump_if_false: u8,
    operand: u32,
}

/// libpcap's `struct bpf_program`.
#[repr(C)]
struct Program {
    len: c_uint,
    instructions: *const Instruction,
}

/// libpcap's `struct pcap_pkthdr`.
#[repr(C)]
struct PacketHeader {
    time: libc::timeval,
    kept: u32,
    len: u32,
}

#[link(name = "pcap")]
unsafe extern "C" {
    safe fn pcap_open_dead(link_type: c_int, snap_length: c_int) -> *mut c_void;
    fn pcap_close(handle: *mut c_void);
    fn pcap_geterr(handle: *mut c_void) -> *const c_char;
    fn pcap_compile(
        handle: *mut c_void,
        program: *mut Program,
        expression: *const c_char,
        optimise: c_int,
        netmask: u32,
    ) -> c_int;
    fn pcap_freecode(program: *mut Program);
    fn pcap_offline_filter(program: &Program, header: &PacketHeader, frame: *const u8) -> c_int;
}

/// Selects Ethernet frames by a tcpdump expression, as described in `man pcap-filter`.
///
/// Needs the `capture-filter` feature, which links libpcap.
///
/// As in tcpdump, an expression must start with `vlan and` to look inside a tagged frame. All
/// lcores can share one filter.
///
/// ```
/// use dpdk::capture::Filter;
///
/// let filter = Filter::new("arp or udp port 53")?;
/// let mut frame = [0; 60];
/// assert!(!filter.matches_frame(&frame));
/// frame[12..14].copy_from_slice(&[0x08, 0x06]);
/// assert!(filter.matches_frame(&frame));
///
/// let error = Filter::new("udp port 70000").unwrap_err();
/// assert!(error.to_string().contains("70000"));
/// # Ok::<(), dpdk::Error>(())
/// ```
#[doc(alias("pcap_compile", "bpf", "rte_bpf_convert"))]
#[derive(Clone)]
pub struct Filter {
    expression: String,
    instructions: Box<[Instruction]>,
}

impl Filter {
    /// Compiles `expression`. An empty one matches every frame. Host names in it are resolved now.
    ///
    /// # Errors
    /// If the expression is invalid, with libpcap's reason. `inbound`, `outbound` and `ifindex` are
    /// refused too, since only the kernel knows them.
    pub fn new(expression: &str) -> Result<Self> {
        let refusal = |reason| Error::setting("the filter", format_args!("`{expression}`"), reason);
        let instructions = compile(expression).map_err(refusal)?;
        if instructions.iter().any(|it| it.asks_the_kernel()) {
            let reason = "it needs what only the kernel knows, such as a direction or an interface";
            return Err(refusal(reason.to_owned()));
        }
        Ok(Self {
            expression: expression.to_owned(),
            instructions,
        })
    }

    /// Whether `packet` matches. The filter sees all its segments, and any VLAN tag that the port
    /// stripped. A packet that has either is copied first.
    #[inline]
    pub fn matches(&self, packet: &Mbuf) -> bool {
        self.matches_frame(&OnWire::new(packet, Direction::Received).contiguous())
    }

    /// Whether `frame` matches. It does not if the filter reads beyond its end.
    #[inline]
    pub fn matches_frame(&self, frame: &[u8]) -> bool {
        let program = Program {
            len: self.instructions.len() as c_uint,
            instructions: self.instructions.as_ptr(),
        };
        let len = frame.len().try_into().unwrap_or(u32::MAX);
        let header = PacketHeader {
            time: libc::timeval {
                tv_sec: 0,
                tv_usec: 0,
            },
            kept: len,
            len,
        };
        // SAFETY: libpcap compiled the program, only reads it, and checks each of its loads against
        // `kept`, which is within `frame`.
        unsafe { pcap_offline_filter(&program, &header, frame.as_ptr()) != 0 }
    }
}

impl Instruction {
    /// Linux gives its own data at offsets just below zero. Here such a load would match nothing.
    fn asks_the_kernel(self) -> bool {
        const CLASS_AND_MODE: u16 = 0xe7;
        const LOAD_ABSOLUTE: u16 = 0x20;
        self.code & CLASS_AND_MODE == LOAD_ABSOLUTE && self.operand >= libc::SKF_AD_OFF as u32
    }
}

fn compile(expression: &str) -> Result<Box<[Instruction]>, String> {
    const NETMASK_UNKNOWN: u32 = !0;

    let text = CString::new(expression).map_err(|_| "it contains a NUL character")?;
    // A match returns the snap length, so any but zero will do.
    let handle = pcap_open_dead(LINK_ETHERNET.into(), u16::MAX.into());
    if handle.is_null() {
        return Err("libpcap has no memory to compile it".to_owned());
    }
    let mut program = Program {
        len: 0,
        instructions: ptr::null(),
    };
    // SAFETY: the handle is ours until it is closed, and the compiler has kept no global state
    // since libpcap 1.8. Success gives `len` instructions, at least one, and failure a C string in
    // the handle. Each is copied before it is freed.
    unsafe {
        let compiled = match pcap_compile(handle, &mut program, text.as_ptr(), 1, NETMASK_UNKNOWN) {
            0 => Ok(slice::from_raw_parts(program.instructions, program.len as usize).into()),
            _ => Err(CStr::from_ptr(pcap_geterr(handle))
                .to_string_lossy()
                .into_owned()),
        };
        if compiled.is_ok() {
            pcap_freecode(&mut program);
        }
        pcap_close(handle);
        compiled
    }
}

impl FromStr for Filter {
    type Err = Error;

    fn from_str(expression: &str) -> Result<Self> {
        Self::new(expression)
    }
}

impl fmt::Display for Filter {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.pad(&self.expression)
    }
}

impl fmt::Debug for Filter {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_tuple("Filter").field(&self.expression).finish()
    }
}
