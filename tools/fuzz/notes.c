/* The notes of hlctrace.h and of USDT probes, with their assembler operands. */
#include "support/operands.h"

#include "target/elf/notes.h"

static int find_symbol(struct operand_symbols *self, const char *name, uint64_t *address, struct error *error)
{
    (void)self;
    *address = 0x1000;
    return *name == 'x' ? error_set(error, ENOENT, "no such symbol") : 0;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct span bytes = {data, size};
    struct operand_symbols symbols = {find_symbol};
    struct notes notes = {0};
    struct fetch_operand operand;
    struct error error;

    notes_parse_marks(bytes, 0x1000, 4, &notes, &error);
    notes_parse_marks(bytes, 0x1000, 8, &notes, &error);
    notes_parse_usdts(bytes, 0x2000, &notes, &error);
    ARRAY_FOR_EACH (mark, notes.marks) {
        FUZZ_REQUIRE(mark->place && mark->count && mark->count <= FETCH_ASSIGNMENTS_MAX);
        for (size_t i = 0; i < mark->count; i++)
            fuzz_check_operand(&mark->values[i].value.operand);
    }
    ARRAY_FOR_EACH (usdt, notes.usdts)
        for (size_t i = 0; i < 4; i++)
            if (!usdt_argument(usdt, i, &symbols, &operand, &error))
                fuzz_check_operand(&operand);
    notes_free(&notes);
    return 0;
}
