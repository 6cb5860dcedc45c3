/* Trace lines, with their encodings and gzip. */
#include "support/traces.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    fuzz_read_trace(data, size);
    return 0;
}
