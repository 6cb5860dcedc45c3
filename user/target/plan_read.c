#include "target/plan.h"
#include "target/process.h"
#include "target/value/operand.h"

static int read_operand(pid_t pid, const struct fetch_operand *operand, int64_t *value, struct error *error)
{
    uint64_t word = operand->constant;

    for (unsigned i = 0; i < operand->load_count; i++) {
        size_t size = i + 1 == operand->load_count ? operand->size : sizeof(word);
        int status = process_read(pid, word + operand->offsets[i], size, &word, error);

        if (status)
            return status;
    }
    *value = operand_extract(operand, word);
    return 0;
}

int plan_read(pid_t pid, const struct fetch *fetch, int64_t *value, struct error *error)
{
    int64_t left, right;

    if (fetch_uses_registers(fetch))
        return error_set(error, EINVAL, "the value is known only when a probe is hit");
    if (fetch->comparison == FETCH_LEFT_ONLY)
        return read_operand(pid, &fetch->left, value, error);

    int status = read_operand(pid, &fetch->left, &left, error);

    if (!status)
        status = read_operand(pid, &fetch->right, &right, error);
    if (status)
        return status;

    bool less = fetch->compare_unsigned ? (uint64_t)left < (uint64_t)right : left < right;
    const bool results[] = {
        [FETCH_EQ] = left == right,         [FETCH_NE] = left != right,          [FETCH_LT] = less,
        [FETCH_LE] = less || left == right, [FETCH_GT] = !less && left != right, [FETCH_GE] = !less};

    *value = results[fetch->comparison];
    return 0;
}
