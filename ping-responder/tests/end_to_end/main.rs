//! The real binary on real interfaces and files, driven by the system's own tools.

mod capture_file;
mod capture_formats;
mod capture_pipes;
mod captures;
mod desk;
mod endings;
mod first_contact;
mod first_run;
mod frames;
mod harness;
mod pings;
mod pods;
mod ports;
mod resets;
mod rig;
mod running;
mod soak;
mod tools;

use test_support::netns;
