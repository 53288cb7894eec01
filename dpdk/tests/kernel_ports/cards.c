/*
 * Preloaded: makes each virtual device with "card" in its name behave as the driver in $CARD does.
 *
 * Its close returns 1, as that of i40e and ixgbe does. It has flow rules and an rx interrupt, and frees both when it
 * resets itself, as bnxt does. It offers checksums and segmentation, and leaves packets as they are, as gve does.
 */

#define _GNU_SOURCE
#include <dlfcn.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdlib.h>
#include <string.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include <rte_errno.h>
#include <rte_ethdev.h>
#include <rte_flow.h>
#include <rte_version.h>

#define REAL(function) ((__typeof__(&function))dlsym(RTLD_NEXT, #function))
#define HAS_EVENTS (RTE_VERSION >= RTE_VERSION_NUM(22, 11, 0, 0))
/* The IPv4, UDP and TCP checksums, and TSO. Their names differ between releases. */
#define OFFLOADS 0x2e

static int probes, interrupt = -1;
static atomic_bool is_armed, holds_counters, is_in_counters;
static bool rules[64];
static size_t rules_made;

/* DPDK exports these for its drivers, and installs no header for them. */
static void *device_named(const char *name)
{
	return ((void *(*)(const char *))dlsym(RTLD_DEFAULT, "rte_eth_dev_allocated"))(name);
}

static const char *card_name(uint16_t port)
{
	static const char *const names[] = {"net_null_card", "net_ring_card"};

	for (size_t index = 0; index < RTE_DIM(names); index++) {
		uint16_t found;

		if (rte_eth_dev_get_port_by_name(names[index], &found) == 0 && found == port)
			return names[index];
	}
	return NULL;
}

int rte_dev_probe(const char *devargs)
{
	probes++;
	return REAL(rte_dev_probe)(devargs);
}

int rte_eth_dev_info_get(uint16_t port, struct rte_eth_dev_info *info)
{
	int status = REAL(rte_eth_dev_info_get)(port, info);

	if (status == 0 && card_name(port)) {
		info->driver_name = getenv("CARD");
		info->tx_offload_capa |= OFFLOADS;
	}
	return status;
}

int rte_eth_dev_configure(uint16_t port, uint16_t rx_queues, uint16_t tx_queues, const struct rte_eth_conf *conf)
{
	struct rte_eth_conf plain = *conf;

	plain.txmode.offloads &= ~OFFLOADS;
	return REAL(rte_eth_dev_configure)(port, rx_queues, tx_queues, &plain);
}

int rte_eth_dev_close(uint16_t port)
{
	int status = REAL(rte_eth_dev_close)(port);

	return status == 0 ? 1 : status;
}

int rte_eth_stats_get(uint16_t port, struct rte_eth_stats *counters)
{
	for (is_in_counters = true; holds_counters;)
		usleep(1000);
	is_in_counters = false;
	return REAL(rte_eth_stats_get)(port, counters);
}

int rte_eth_dev_rx_intr_ctl_q_get_fd(uint16_t port __rte_unused, uint16_t queue __rte_unused)
{
	if (interrupt < 0)
		interrupt = eventfd(0, EFD_NONBLOCK);
	return interrupt;
}

static int arm(bool on)
{
	if (interrupt < 0)
		abort();
	is_armed = on;
	return 0;
}

int rte_eth_dev_rx_intr_enable(uint16_t port __rte_unused, uint16_t queue __rte_unused) { return arm(true); }

int rte_eth_dev_rx_intr_disable(uint16_t port __rte_unused, uint16_t queue __rte_unused) { return arm(false); }

struct rte_flow *rte_flow_create(uint16_t port __rte_unused, const struct rte_flow_attr *attributes __rte_unused,
	const struct rte_flow_item pattern[] __rte_unused, const struct rte_flow_action actions[],
	struct rte_flow_error *error)
{
	const struct rte_flow_action_rss *rss = actions[0].conf;

	if (actions[0].type == RTE_FLOW_ACTION_TYPE_RSS && rss->queue != NULL) {
		rte_flow_error_set(error, EINVAL, RTE_FLOW_ERROR_TYPE_ACTION_CONF, NULL, "it has a list of queues");
		return NULL;
	}
	rules[rules_made] = true;
	return (struct rte_flow *)&rules[rules_made++];
}

int rte_flow_destroy(uint16_t port __rte_unused, struct rte_flow *flow, struct rte_flow_error *error __rte_unused)
{
	bool *is_live = (bool *)flow;

	if (!*is_live)
		abort();
	*is_live = false;
	return 0;
}

/* The test calls those below. */

int card_probes(void) { return probes; }

int card_rules(void)
{
	int count = 0;

	for (size_t index = 0; index < rules_made; index++)
		count += rules[index];
	return count;
}

int card_interrupt(void) { return is_armed && eventfd_write(interrupt, 1) == 0; }

int card_hold_counters(void) { return holds_counters = true; }

int card_release_counters(void) { return holds_counters = false; }

int card_is_in_counters(void) { return is_in_counters; }

#if HAS_EVENTS
static void raise_event(enum rte_eth_event_type event)
{
	int (*process)(void *, enum rte_eth_event_type, void *) = dlsym(RTLD_DEFAULT, "rte_eth_dev_callback_process");

	process(device_named("net_null_card"), event, NULL);
}
#endif

/* Returns 0 on a release that has no events for this. */
int card_begin_reset(void)
{
#if HAS_EVENTS
	raise_event(RTE_ETH_EVENT_ERR_RECOVERING);
	memset(rules, 0, sizeof(rules));
	close(interrupt);
	interrupt = -1;
	is_armed = false;
#endif
	return HAS_EVENTS;
}

int card_end_reset(void)
{
#if HAS_EVENTS
	/* Something else gets the number that the interrupt had. */
	eventfd(0, 0);
	raise_event(RTE_ETH_EVENT_RECOVERY_SUCCESS);
#endif
	return HAS_EVENTS;
}
