/* The kernels of one path. Its primitives have been included, with WIDTH, KERNEL for functions
 * to inline, and STAGE for those that are long enough to call. */
#include "variates.h"

#include "cores.h"
#include "lines.h"
#include "record.h"
#include "refine.h"

static const fw_path FW(path) = {WIDTH, FW(draw_cores), FW(refine)};

#undef WIDTH
#undef TARGET
#undef KERNEL
#undef STAGE
