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
	WEIR_MBUF_PKT_LEN = offsetof(struct rte_mbuf, pkt_len),
	WEIR_MBUF_POOL = offsetof(struct rte_mbuf, pool),
	WEIR_MBUF_PORT = offsetof(struct rte_mbuf, port),
};

int weir_errno(void);
int weir_mempool_socket(const struct rte_mempool *pool);
struct rte_mbuf *weir_mbuf_alloc(struct rte_mempool *pool);
void weir_mbuf_free(struct rte_mbuf *frame);

/* Hands DPDK's log messages, each with its level, to `sink` from now on. */
typedef void (*weir_log_sink)(int level, const char *text, size_t len);
int weir_redirect_log(weir_log_sink sink);
