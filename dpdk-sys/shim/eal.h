/* The EAL's thread-local values, clock, log, devices and heap. */
#pragma once

#include "compat.h"

#include <rte_cycles.h>
#include <rte_dev.h>
#include <rte_eal.h>
#include <rte_errno.h>
#include <rte_launch.h>
#include <rte_lcore.h>
#include <rte_log.h>
#include <rte_malloc.h>

static const uint32_t DPDK_RS_LCORE_ID_ANY = LCORE_ID_ANY;
static const int DPDK_RS_SOCKET_ID_ANY = SOCKET_ID_ANY;

int dpdk_rs_errno(void);
void dpdk_rs_clear_errno(void);
unsigned int dpdk_rs_lcore_id(void);
/* Leaves the calling thread without an lcore id, and touches nothing else. */
void dpdk_rs_forget_lcore_id(void);
uint64_t dpdk_rs_rdtsc(void);
const char *dpdk_rs_version(void);

typedef void (*dpdk_rs_log_sink)(uint32_t level, const char *text, size_t length);
/* Sends DPDK's log to `sink`, on the thread that logs. Call it once, before rte_eal_init. */
int dpdk_rs_log_to(dpdk_rs_log_sink sink);

/* Whether a driver has taken the device of this name. `bus` is such as "bus=vdev". */
bool dpdk_rs_device_is_probed(const char *bus, const char *name);

/* The bytes in the heap of one NUMA node, and those that are free. False if there is no such heap. */
bool dpdk_rs_heap_usage(int socket, size_t *total, size_t *unused);
