/* Pearson's term, from which every kernel that is specialised for it is built.
 *
 * `inverse` is 1 / expected, or 0 where that is 0. The other statistics are in terms.pxd.
 */
#ifndef FIBERWALK_PEARSON_H
#define FIBERWALK_PEARSON_H

/* A macro, so that `count` may be one number or a vector of them. */
#define FW_PEARSON(count, expected, inverse) \
    (((count) - (expected)) * ((count) - (expected)) * (inverse))

/* How the term rises when a whole count changes, plus twice the change. The fit cancels out of
 * that, and the changes in a table whose total is fixed add up to 0. */
#define FW_PEARSON_CHANGE(count, change, inverse) \
    ((double)((change) * (2 * (count) + (change))) * (inverse))

#endif
