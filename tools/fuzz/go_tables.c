/* Go's function table. The input also serves as the trees of inlined calls. */
#include "support/fuzz.h"

#include "target/elf/golang.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct span bytes = {data, size};
    struct go_function function;
    struct go_table table;
    const char *name = "f";

    if (!golang_parse(bytes, &table))
        return 0;
    table.function_data = bytes;
    for (uint32_t i = 0; i < table.count; i++) {
        if (!golang_function(&table, i, &function))
            continue;
        name = function.name;
        FUZZ_REQUIRE((const uint8_t *)name >= data && (const uint8_t *)name + strlen(name) < data + size);
        golang_covers(&table, function.address);
    }
    golang_inlined_into(&table, name);
    return 0;
}
