/* What every part of the shim shares: one spelling for names that DPDK changed. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include <rte_version.h>

#define DPDK_RS_SINCE(year, month) (RTE_VERSION >= RTE_VERSION_NUM(year, month, 0, 0))

#if DPDK_RS_SINCE(21, 11)
#define DPDK_RS_ETH(name) RTE_ETH_##name
#define DPDK_RS_OFFLOAD(name) RTE_ETH_##name
#define DPDK_RS_PACKET(name) RTE_MBUF_F_##name
#else
#define DPDK_RS_ETH(name) ETH_##name
#define DPDK_RS_OFFLOAD(name) DEV_##name
#define DPDK_RS_PACKET(name) PKT_##name
#endif

/* A DPDK built to count, check or trace inside its inline functions must have them called. */
#if defined(RTE_LIBRTE_MEMPOOL_DEBUG) || defined(RTE_LIBRTE_MEMPOOL_STATS) || \
	defined(RTE_LIBRTE_MBUF_DEBUG) || defined(RTE_MBUF_HISTORY_DEBUG) || \
	defined(RTE_LIBRTE_ETHDEV_DEBUG) || defined(RTE_ETHDEV_DEBUG_RX) || \
	defined(RTE_ETHDEV_DEBUG_TX) || defined(RTE_ENABLE_TRACE_FP)
static const bool DPDK_RS_INSTRUMENTED = true;
#else
static const bool DPDK_RS_INSTRUMENTED = false;
#endif

/*
 * Whether this release's inline functions were compared with our Rust copies of them. A later one
 * may change what they do and keep its layouts, so there the copies call the shim.
 */
#define DPDK_RS_COMPARED (!DPDK_RS_SINCE(26, 8))
static const bool DPDK_RS_COPIES_HOLD = DPDK_RS_COMPARED;

static const uint32_t DPDK_RS_YEAR = RTE_VER_YEAR;
static const uint32_t DPDK_RS_MONTH = RTE_VER_MONTH;
