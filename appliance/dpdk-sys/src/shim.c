#define _GNU_SOURCE
#include <stdio.h>

#include "shim.h"

int weir_errno(void)
{
	return rte_errno;
}

int weir_mempool_socket(const struct rte_mempool *pool)
{
	return pool->socket_id;
}

struct rte_mbuf *weir_mbuf_alloc(struct rte_mempool *pool)
{
	return rte_pktmbuf_alloc(pool);
}

void weir_mbuf_free(struct rte_mbuf *frame)
{
	rte_pktmbuf_free(frame);
}

void weir_mbuf_attach(struct rte_mbuf *indirect, struct rte_mbuf *direct)
{
	rte_pktmbuf_attach(indirect, direct);
}

static ssize_t write_log(void *sink, const char *text, size_t len)
{
	((weir_log_sink)sink)(rte_log_cur_msg_loglevel(), text, len);
	return (ssize_t)len;
}

int weir_redirect_log(weir_log_sink sink)
{
	FILE *stream = fopencookie((void *)sink, "w", (cookie_io_functions_t){.write = write_log});

	return stream == NULL ? -1 : rte_openlog_stream(stream);
}
