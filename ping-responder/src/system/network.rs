//! Which interfaces the machine depends on.

use anyhow::{Context, Result};

use super::netlink::{Interface, Netlink, Route};

/// The kernel's interfaces and routes, at one moment.
#[derive(Default)]
pub struct Network {
    pub interfaces: Vec<Interface>,
    pub routes: Vec<Route>,
}

impl Network {
    pub fn read() -> Result<Self> {
        let netlink = Netlink::open()?;
        Ok(Self {
            interfaces: netlink.interfaces().context("cannot list interfaces")?,
            routes: netlink.routes().context("cannot list routes")?,
        })
    }

    pub fn interface(&self, name: &str) -> Option<&Interface> {
        self.interfaces.iter().find(|each| each.name == name)
    }

    /// Says of each of these interfaces that a route needs, which route that is.
    pub fn duties(&self, names: &[String]) -> Vec<String> {
        let duty = |name| {
            let route = self.route_through(name)?;
            Some(format!("{name} carries the route `{route}`"))
        };
        names.iter().map(String::as_str).filter_map(duty).collect()
    }

    /// The widest route that needs `name`, also by way of bridges, bonds and VLANs above it.
    fn route_through(&self, name: &str) -> Option<String> {
        let mut carriers = vec![self.interface(name)?];
        while let Some(upper) = self.interfaces.iter().find(|upper| {
            carriers.iter().all(|known| known.index != upper.index)
                && (carriers.iter())
                    .any(|c| c.master == Some(upper.index) || upper.lower == Some(c.index))
        }) {
            carriers.push(upper);
        }
        (self.routes.iter())
            .filter(|route| !route.is_automatic())
            .filter(|route| carriers.iter().any(|c| route.interfaces.contains(&c.index)))
            .min_by_key(|route| route.destination.prefix_len())
            .map(|route| route.describe(&self.interfaces))
    }
}
