/* The device behind a port: its bus, its events, and what the EAL runs for it. */
#pragma once

#include "compat.h"

#include <rte_dev.h>
#include <rte_ethdev.h>

const char *dpdk_rs_device_name(const struct rte_device *device);
/* Whether its bus can unplug it, and plug it in again. */
bool dpdk_rs_device_can_detach(const struct rte_device *device);
unsigned int dpdk_rs_device_port_count(const struct rte_device *device);

/*
 * Takes the lowest free port id, so that no device gets it; null if there is none. `name` is not a port's.
 * Before 23.11 DPDK aborts if it has no memory for its table of ports.
 */
void *dpdk_rs_port_id_hold(const char *name);
void dpdk_rs_port_id_release(void *hold);

/* Whether the NUMA node, or any for SOCKET_ID_ANY, has or can get a free block of this size. */
bool dpdk_rs_heap_has_room(size_t bytes, int socket);

static const uint32_t DPDK_RS_EVENT_RESET = 1;
static const uint32_t DPDK_RS_EVENT_REMOVED = 2;
static const uint32_t DPDK_RS_EVENT_RECOVERING = 3;
static const uint32_t DPDK_RS_EVENT_RECOVERED = 4;
typedef void (*dpdk_rs_port_event_sink)(uint16_t port_id, uint32_t event);
typedef void (*dpdk_rs_removal_sink)(const char *device_name);
/*
 * Tells the sinks, on any thread, of those events on every port, and of each device that the kernel wants back.
 * Call it until it has succeeded once.
 */
int dpdk_rs_events_to(dpdk_rs_port_event_sink port_sink, dpdk_rs_removal_sink removal_sink);

/* Has the EAL's interrupt thread call `callback` whenever `descriptor` is readable, for good. */
int dpdk_rs_interrupt_on(int descriptor, void (*callback)(void *));

/* Runs the expired timers that drivers have put on any lcore's default list. One thread at a time calls it. */
void dpdk_rs_driver_timers_run(void);
