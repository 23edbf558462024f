/* The kernels of one path. Its primitives have been included, with WIDTH, KERNEL for functions
 * to inline, and STAGE for those that are long enough to call. */
#include "variates.h"

#include "cores.h"
#include "record.h"
#if WIDTH > 1
#include "urn.h"
#endif
#include "refine.h"

static const fw_path FW(path) = {WIDTH, WIDTH > 1 ? 4 * WIDTH : 0, FW(draw_cores), FW(refine)};

#undef WIDTH
#undef TARGET
#undef KERNEL
#undef STAGE
