#include "port.h"
#include "device.h"

#include <rte_devargs.h>
#include <rte_ring.h>

#if !DPDK_RS_COMPARED
#define QUEUE(direction, callbacks, port, queue) ((struct dpdk_rs_queue){.port_id = port, .queue_id = queue})
#elif DPDK_RS_SINCE(21, 11)
#define QUEUE(direction, callbacks, port, queue) ((struct dpdk_rs_queue){ \
	&rte_eth_fp_ops[port].direction##_pkt_burst, &rte_eth_fp_ops[port].direction##q.data, \
	(void *const *)&rte_eth_fp_ops[port].direction##q.clbk[queue], \
	rte_eth_fp_ops[port].direction##q.data[queue], port, queue})
#else
#define QUEUE(direction, callbacks, port, queue) ((struct dpdk_rs_queue){ \
	&rte_eth_devices[port].direction##_pkt_burst, &rte_eth_devices[port].data->direction##_queues, \
	(void *const *)&rte_eth_devices[port].callbacks[queue], \
	rte_eth_devices[port].data->direction##_queues[queue], port, queue})
#endif

struct dpdk_rs_queue dpdk_rs_rx_queue(uint16_t port_id, uint16_t queue_id)
{
	return QUEUE(rx, post_rx_burst_cbs, port_id, queue_id);
}

struct dpdk_rs_queue dpdk_rs_tx_queue(uint16_t port_id, uint16_t queue_id)
{
	return QUEUE(tx, pre_tx_burst_cbs, port_id, queue_id);
}

uint16_t dpdk_rs_rx_burst(uint16_t port_id, uint16_t queue_id, struct rte_mbuf **packets, uint16_t count)
{
	return rte_eth_rx_burst(port_id, queue_id, packets, count);
}

uint16_t dpdk_rs_tx_burst(uint16_t port_id, uint16_t queue_id, struct rte_mbuf **packets, uint16_t count)
{
	return rte_eth_tx_burst(port_id, queue_id, packets, count);
}

uint16_t dpdk_rs_tx_prepare(uint16_t port_id, uint16_t queue_id, struct rte_mbuf **packets, uint16_t count)
{
	return rte_eth_tx_prepare(port_id, queue_id, packets, count);
}

/* The function gains a size on the way to 26.11, so its type is asked and not the release. */
#define NAME_BY_PORT(...) _Generic(&rte_eth_dev_get_name_by_port, \
	int (*)(uint16_t, __VA_ARGS__): rte_eth_dev_get_name_by_port, default: NULL)

int dpdk_rs_port_name(uint16_t port_id, char *name)
{
	int (*plain)(uint16_t, char *) = NAME_BY_PORT(char *);
	int (*with_size)(uint16_t, char *, size_t) = NAME_BY_PORT(char *, size_t);
	int (*with_length)(uint16_t, char *, unsigned int) = NAME_BY_PORT(char *, unsigned int);

	_Static_assert(_Generic(&rte_eth_dev_get_name_by_port, int (*)(uint16_t, char *): true,
		int (*)(uint16_t, char *, size_t): true, int (*)(uint16_t, char *, unsigned int): true,
		default: false), "rte_eth_dev_get_name_by_port has changed");
	if (plain != NULL)
		return plain(port_id, name);
	if (with_size != NULL)
		return with_size(port_id, name, DPDK_RS_PORT_NAME_SIZE);
	return with_length(port_id, name, DPDK_RS_PORT_NAME_SIZE);
}

int dpdk_rs_port_configure(uint16_t port_id, const struct dpdk_rs_port_config *config)
{
	return dpdk_rs_port_configure_with(port_id, config, &(struct dpdk_rs_port_extras){0});
}

int dpdk_rs_port_configure_with(uint16_t port_id, const struct dpdk_rs_port_config *config,
	const struct dpdk_rs_port_extras *extras)
{
	struct rte_eth_dev_info info;
	int status = rte_eth_dev_info_get(port_id, &info);

	if (status != 0)
		return status;
	struct rte_eth_conf conf = {
		.link_speeds = extras->link_speeds,
		.rxmode.max_lro_pkt_size = extras->lro_size,
		.intr_conf.rmv = extras->removal_interrupt && (*info.dev_flags & RTE_ETH_DEV_INTR_RMV),
		.rxmode.offloads = config->rx_offloads,
		.txmode.offloads = config->tx_offloads,
		.intr_conf.rxq = config->rx_interrupts,
	};

	if (config->rss_hash != 0) {
		conf.rxmode.mq_mode = DPDK_RS_ETH(MQ_RX_RSS);
		conf.rx_adv_conf.rss_conf.rss_hf = config->rss_hash;
		conf.rx_adv_conf.rss_conf.rss_key = config->rss_key;
		conf.rx_adv_conf.rss_conf.rss_key_len = config->rss_key_length;
	}
#if DPDK_RS_SINCE(21, 11)
	conf.rxmode.mtu = config->mtu;
#else
	if (config->mtu > RTE_ETHER_MTU)
		conf.rxmode.offloads |= info.rx_offload_capa & DEV_RX_OFFLOAD_JUMBO_FRAME;
	if (config->mtu != RTE_ETHER_MTU)
		conf.rxmode.max_rx_pkt_len = config->mtu + RTE_ETHER_HDR_LEN + RTE_ETHER_CRC_LEN;
#endif
	return rte_eth_dev_configure(port_id, config->rx_queues, config->tx_queues, &conf);
}

_Static_assert(RTE_ETH_RX_DESC_DONE == RTE_ETH_TX_DESC_DONE && RTE_ETH_RX_DESC_UNAVAIL == RTE_ETH_TX_DESC_UNAVAIL,
	"the two directions number their descriptors' states differently");

int dpdk_rs_rx_queue_count(uint16_t port_id, uint16_t queue_id) { return rte_eth_rx_queue_count(port_id, queue_id); }

int dpdk_rs_rx_descriptor_status(uint16_t port_id, uint16_t queue_id, uint16_t offset)
{
	return rte_eth_rx_descriptor_status(port_id, queue_id, offset);
}

int dpdk_rs_tx_descriptor_status(uint16_t port_id, uint16_t queue_id, uint16_t offset)
{
	return rte_eth_tx_descriptor_status(port_id, queue_id, offset);
}

int dpdk_rs_port_link(uint16_t port_id, struct dpdk_rs_link *link)
{
	struct rte_eth_link state = {0};
	int status = rte_eth_link_get_nowait(port_id, &state);

	*link = (struct dpdk_rs_link){
		.speed = state.link_speed == DPDK_RS_ETH(SPEED_NUM_UNKNOWN) ? 0 : state.link_speed,
		.up = state.link_status,
		.full_duplex = state.link_duplex,
		.autonegotiated = state.link_autoneg,
	};
	return status;
}

int dpdk_rs_port_close(uint16_t port_id)
{
	struct rte_eth_dev_info info;
	struct rte_device *device = rte_eth_dev_info_get(port_id, &info) == 0 ? info.device : NULL;
	/* A good close of i40e or ixgbe returns 1. */
	int status = rte_eth_dev_close(port_id);

	if (status >= 0 && device != NULL && dpdk_rs_device_can_detach(device) &&
		dpdk_rs_device_port_count(device) == 0)
		status = rte_dev_remove(device);
	return status;
}

const char *dpdk_rs_device_args(const struct rte_device *device)
{
	if (device == NULL)
		return NULL;
#if DPDK_RS_SINCE(22, 11)
	const struct rte_devargs *devargs = rte_dev_devargs(device);
#else
	const struct rte_devargs *devargs = device->devargs;
#endif
	return devargs == NULL ? NULL : devargs->args;
}

void dpdk_rs_ring_free_mbufs(struct rte_ring *ring)
{
	void *mbuf;

	while (rte_ring_dequeue(ring, &mbuf) == 0)
		rte_pktmbuf_free(mbuf);
}
