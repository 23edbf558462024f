/* What a sum gives. Kernels that call the network through network.pxd need only this. */

#ifndef FW_NETWORK_ANSWER_H
#define FW_NETWORK_ANSWER_H

/* Natural logarithms of probabilities on the fiber. */
typedef struct {
    double log_tail;     /* the tables at least as extreme as the observed one */
    double log_tied;     /* those among them that tie with it */
    double log_dropped;  /* a bound on the tables that were left out */
} fw_answer;

typedef enum { FW_FINE, FW_TOO_SLOW, FW_TOO_LARGE, FW_STOPPED } fw_status;

#endif
