/* The inline functions and macros of Ethernet devices. */

#include <rte_dev.h>
#include <rte_devargs.h>
#include <rte_eth_vhost.h>
#include <rte_ethdev.h>
#include <rte_vhost.h>

static const uint64_t WEIR_RX_SCATTER = RTE_ETH_RX_OFFLOAD_SCATTER;
static const uint64_t WEIR_RX_IPV4_CKSUM = RTE_ETH_RX_OFFLOAD_IPV4_CKSUM;
static const uint64_t WEIR_RX_L4_CKSUM = RTE_ETH_RX_OFFLOAD_TCP_CKSUM | RTE_ETH_RX_OFFLOAD_UDP_CKSUM;
static const uint64_t WEIR_RX_RSS_HASH = RTE_ETH_RX_OFFLOAD_RSS_HASH;

static const uint64_t WEIR_TX_MULTI_SEGS = RTE_ETH_TX_OFFLOAD_MULTI_SEGS;
static const uint64_t WEIR_TX_IPV4_CKSUM = RTE_ETH_TX_OFFLOAD_IPV4_CKSUM;
static const uint64_t WEIR_TX_L4_CKSUM = RTE_ETH_TX_OFFLOAD_TCP_CKSUM | RTE_ETH_TX_OFFLOAD_UDP_CKSUM;
static const uint64_t WEIR_TX_TSO = RTE_ETH_TX_OFFLOAD_TCP_TSO;

static const uint64_t WEIR_RSS_IP = RTE_ETH_RSS_IP;
/* The two types of WEIR_RSS_IP that cover a packet whatever it carries. */
static const uint64_t WEIR_RSS_ANY_IP = RTE_ETH_RSS_IPV4 | RTE_ETH_RSS_IPV6;
static const uint64_t WEIR_RSS_TCP = RTE_ETH_RSS_TCP;
static const uint64_t WEIR_RSS_UDP = RTE_ETH_RSS_UDP;
static const uint64_t WEIR_RSS_SCTP = RTE_ETH_RSS_SCTP;

static const uint32_t WEIR_DEV_INTR_RMV = RTE_ETH_DEV_INTR_RMV;
static const uint16_t WEIR_ALL_PORTS = RTE_ETH_ALL;
static const uint16_t WEIR_MAX_PORTS = RTE_MAX_ETHPORTS;

/* 1 if the link is up, 0 if it is down, or a negative errno. */
int weir_link_is_up(uint16_t port);
/* In Mbit/s, or 0 if it is not known. */
uint32_t weir_link_speed(uint16_t port, bool *is_full_duplex);
uint16_t weir_rx_burst(uint16_t port, uint16_t queue, struct rte_mbuf **frames, uint16_t count);
uint16_t weir_tx_prepare(uint16_t port, uint16_t queue, struct rte_mbuf **frames, uint16_t count);
uint16_t weir_tx_burst(uint16_t port, uint16_t queue, struct rte_mbuf **frames, uint16_t count);
