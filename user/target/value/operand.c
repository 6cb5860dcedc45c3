#include "target/value/operand.h"

#include "base/alloc.h"

#include <ctype.h>
#include <string.h>
#include <sys/param.h>

/* By width: 64, 32, 16 and 8 bits, then bits 8 to 15. */
static const char *const register_names[][5] = {
    [FETCH_RAX] = {"rax", "eax", "ax", "al", "ah"}, [FETCH_RBX] = {"rbx", "ebx", "bx", "bl", "bh"},
    [FETCH_RCX] = {"rcx", "ecx", "cx", "cl", "ch"}, [FETCH_RDX] = {"rdx", "edx", "dx", "dl", "dh"},
    [FETCH_RSI] = {"rsi", "esi", "si", "sil"},      [FETCH_RDI] = {"rdi", "edi", "di", "dil"},
    [FETCH_RBP] = {"rbp", "ebp", "bp", "bpl"},      [FETCH_RSP] = {"rsp", "esp", "sp", "spl"},
    [FETCH_R8] = {"r8", "r8d", "r8w", "r8b"},       [FETCH_R9] = {"r9", "r9d", "r9w", "r9b"},
    [FETCH_R10] = {"r10", "r10d", "r10w", "r10b"},  [FETCH_R11] = {"r11", "r11d", "r11w", "r11b"},
    [FETCH_R12] = {"r12", "r12d", "r12w", "r12b"},  [FETCH_R13] = {"r13", "r13d", "r13w", "r13b"},
    [FETCH_R14] = {"r14", "r14d", "r14w", "r14b"},  [FETCH_R15] = {"r15", "r15d", "r15w", "r15b"},
};

struct fetch_operand operand_constant(int64_t value)
{
    return (struct fetch_operand){
        .constant = value, .base = FETCH_NO_REGISTER, .index = FETCH_NO_REGISTER, .size = 8, .bits = 64};
}

struct fetch_operand operand_register(enum fetch_register number)
{
    struct fetch_operand operand = operand_constant(0);

    operand.base = number;
    return operand;
}

bool operand_load(struct fetch_operand *operand, int64_t offset, unsigned size)
{
    if (operand->load_count == FETCH_LOADS_MAX || operand->bits != 64 || offset != (int32_t)offset)
        return false;
    operand->offsets[operand->load_count++] = (int32_t)offset;
    operand->size = size;
    operand->bits = 8 * size;
    return true;
}

void operand_narrow(struct fetch_operand *operand, unsigned shift, unsigned bits, bool is_signed)
{
    operand->shift += shift;
    operand->bits = bits;
    operand->is_signed = is_signed;
}

int64_t operand_extract(const struct fetch_operand *operand, uint64_t word)
{
    unsigned spare = 64 - operand->bits;
    uint64_t top = word >> operand->shift << spare;

    return operand->is_signed ? (int64_t)top >> spare : (int64_t)(top >> spare);
}

bool operand_uses_registers(const struct fetch_operand *operand)
{
    return operand->base != FETCH_NO_REGISTER || operand->index != FETCH_NO_REGISTER;
}

bool fetch_uses_registers(const struct fetch *fetch)
{
    return operand_uses_registers(&fetch->left) ||
           (fetch->comparison != FETCH_LEFT_ONLY && operand_uses_registers(&fetch->right));
}

bool operand_parse_register(const char *name, size_t length, struct fetch_operand *operand)
{
    for (size_t number = 0; number < COUNT_OF(register_names); number++) {
        for (unsigned form = 0; form < 5; form++) {
            const char *known = register_names[number][form];

            if (!known || strlen(known) != length || memcmp(known, name, length))
                continue;
            *operand = operand_register(number);
            operand_narrow(operand, form == 4 ? 8 : 0, form == 4 ? 8 : 64 >> form, false);
            return true;
        }
    }
    return false;
}

/* Adds up numbers and at most one symbol, as in "-8" or "16+table". */
static int parse_displacement(const char *text, size_t length, struct operand_symbols *symbols, uint64_t *sum,
                              bool *has_symbol, struct error *error)
{
    for (const char *end = text + length; text < end;) {
        bool negative = *text == '-';

        text += *text == '-' || *text == '+';

        size_t word_length = MIN(strcspn(text, "+-"), (size_t)(end - text));
        char *word = xstrndup(text, word_length);
        char *rest = word;
        uint64_t value = 0;
        int status = 0;

        errno = 0;
        if (isdigit((unsigned char)*word)) {
            value = strtoull(word, &rest, 0);
            status = errno || *rest ? error_set(error, EINVAL, "'%s' is not a number", word) : 0;
        } else if (!*word || negative || *has_symbol || !symbols || strpbrk(word, "%@:[")) {
            status = error_set(error, ENOTSUP, "'%s' is not an address that a probe can compute", word);
        } else {
            status = symbols->find(symbols, word, &value, error);
            *has_symbol = true;
        }
        free(word);
        if (status)
            return status;
        *sum += negative ? -value : value;
        text += word_length;
    }
    return 0;
}

static bool parse_address_register(const char **text, __u8 *number)
{
    size_t length = strcspn(*text, ",)");
    struct fetch_operand parsed;

    if (!length)
        return true;
    if (**text != '%' || !operand_parse_register(*text + 1, length - 1, &parsed) || parsed.bits != 64)
        return false;
    *number = parsed.base;
    *text += length;
    return true;
}

/* What follows the parenthesis in "(base,index,scale)". */
static bool parse_registers(const char *text, struct fetch_operand *operand)
{
    if (!parse_address_register(&text, &operand->base))
        return false;
    if (*text == ',') {
        text++;
        if (!parse_address_register(&text, &operand->index))
            return false;
    }
    if (*text == ',' && text[1] && strchr("1248", text[1])) {
        operand->index_shift = __builtin_ctz(text[1] - '0');
        text += 2;
    }
    return !strcmp(text, ")");
}

int operand_parse(const char *text, int size, struct operand_symbols *symbols, struct fetch_operand *operand,
                  struct error *error)
{
    unsigned bytes = size < 0 ? -(unsigned)size : (unsigned)size;
    bool immediate = *text == '$', has_symbol = false;
    uint64_t sum = 0;

    if (bytes != 1 && bytes != 2 && bytes != 4 && bytes != 8)
        return error_set(error, ENOTSUP, "a value of %u bytes cannot be recorded", bytes);
    if (*text == '%' && operand_parse_register(text + 1, strlen(text + 1), operand)) {
        operand_narrow(operand, 0, MIN(operand->bits, 8 * bytes), size < 0);
        return 0;
    }
    text += immediate;

    size_t length = strcspn(text, "(");
    int status = parse_displacement(text, length, symbols, &sum, &has_symbol, error);

    if (status)
        return status;
    *operand = operand_constant((int64_t)sum);

    bool understood = length > 0;

    if (text[length] && !strcmp(text + length, "(%rip)"))
        understood = has_symbol && !immediate;
    else if (text[length])
        understood = !immediate && parse_registers(text + length + 1, operand);
    if (!understood)
        return error_set(error, ENOTSUP, "the operand '%s' is not understood", text);
    if (!immediate)
        operand_load(operand, 0, bytes);
    operand_narrow(operand, 0, 8 * bytes, size < 0);
    return 0;
}
