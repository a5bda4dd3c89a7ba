/* For libFuzzer; tests/fuzz/run builds and runs it. */
#include "tests/query/query_target.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    query_target_run(bytes_make(data, size));
    return 0;
}
