/* What bindgen cannot reach by itself: DPDK's inline functions, macros and thread-local errno. */

#include <stddef.h>

#include <rte_eal.h>
#include <rte_errno.h>
#include <rte_lcore.h>
#include <rte_log.h>
#include <rte_mbuf.h>
#include <rte_mbuf_dyn.h>

/* Releases wrap these fields in different anonymous unions, so they are reached by offset. */
enum {
	WEIR_MBUF_BUF_ADDR = offsetof(struct rte_mbuf, buf_addr),
	WEIR_MBUF_BUF_LEN = offsetof(struct rte_mbuf, buf_len),
	WEIR_MBUF_DATA_LEN = offsetof(struct rte_mbuf, data_len),
	WEIR_MBUF_DATA_OFF = offsetof(struct rte_mbuf, data_off),
	WEIR_MBUF_NB_SEGS = offsetof(struct rte_mbuf, nb_segs),
	WEIR_MBUF_NEXT = offsetof(struct rte_mbuf, next),
	WEIR_MBUF_OL_FLAGS = offsetof(struct rte_mbuf, ol_flags),
	WEIR_MBUF_PKT_LEN = offsetof(struct rte_mbuf, pkt_len),
	WEIR_MBUF_POOL = offsetof(struct rte_mbuf, pool),
	WEIR_MBUF_PORT = offsetof(struct rte_mbuf, port),
	WEIR_MBUF_PRIVATE = sizeof(struct rte_mbuf),
	WEIR_MBUF_TX_OFFLOAD = offsetof(struct rte_mbuf, tx_offload),
};

/* Where each length starts in `tx_offload`. */
enum {
	WEIR_L2_LEN_SHIFT = RTE_MBUF_L2_LEN_OFS,
	WEIR_L3_LEN_SHIFT = RTE_MBUF_L3_LEN_OFS,
	WEIR_L4_LEN_SHIFT = RTE_MBUF_L4_LEN_OFS,
	WEIR_TSO_SEGSZ_SHIFT = RTE_MBUF_TSO_SEGSZ_OFS,
};

static const uint64_t WEIR_F_INDIRECT = RTE_MBUF_F_INDIRECT;
static const uint64_t WEIR_F_EXTERNAL = RTE_MBUF_F_EXTERNAL;
static const uint64_t WEIR_F_RX_L4_CKSUM_MASK = RTE_MBUF_F_RX_L4_CKSUM_MASK;
static const uint64_t WEIR_F_RX_L4_CKSUM_GOOD = RTE_MBUF_F_RX_L4_CKSUM_GOOD;
static const uint64_t WEIR_F_RX_L4_CKSUM_NONE = RTE_MBUF_F_RX_L4_CKSUM_NONE;
static const uint64_t WEIR_F_RX_LRO = RTE_MBUF_F_RX_LRO;
static const uint64_t WEIR_F_TX_IPV4 = RTE_MBUF_F_TX_IPV4;
static const uint64_t WEIR_F_TX_IPV6 = RTE_MBUF_F_TX_IPV6;
static const uint64_t WEIR_F_TX_IP_CKSUM = RTE_MBUF_F_TX_IP_CKSUM;
static const uint64_t WEIR_F_TX_L4_MASK = RTE_MBUF_F_TX_L4_MASK;
static const uint64_t WEIR_F_TX_TCP_CKSUM = RTE_MBUF_F_TX_TCP_CKSUM;
static const uint64_t WEIR_F_TX_UDP_CKSUM = RTE_MBUF_F_TX_UDP_CKSUM;
static const uint64_t WEIR_F_TX_TCP_SEG = RTE_MBUF_F_TX_TCP_SEG;

int weir_errno(void);
int weir_mempool_socket(const struct rte_mempool *pool);
struct rte_mbuf *weir_mbuf_alloc(struct rte_mempool *pool);
void weir_mbuf_free(struct rte_mbuf *frame);
void weir_mbuf_attach(struct rte_mbuf *indirect, struct rte_mbuf *direct);

/* Hands DPDK's log messages, each with its level, to `sink` from now on. */
typedef void (*weir_log_sink)(int level, const char *text, size_t len);
int weir_redirect_log(weir_log_sink sink);
