#include "detect/finding.h"

#include "base/alloc.h"

static char *copy_text(const char *text)
{
    return text ? xstrdup(text) : NULL;
}

struct witness_state witness_state_copy(const struct witness_state *state)
{
    struct witness_state copy = *state;

    copy.values = NEW_ARRAY(struct witness_value, state->value_count);
    for (size_t i = 0; i < state->value_count; i++) {
        copy.values[i] = state->values[i];
        copy.values[i].key = copy_text(state->values[i].key);
        copy.values[i].text = copy_text(state->values[i].text);
    }
    return copy;
}

void witness_state_free(struct witness_state *state)
{
    for (size_t i = 0; i < state->value_count; i++) {
        free(state->values[i].key);
        free(state->values[i].text);
    }
    free(state->values);
}

struct finding *finding_copy(const struct finding *finding)
{
    if (!finding)
        return NULL;

    struct finding *copy = xmemdup(finding, sizeof(*finding));

    copy->key = copy_text(finding->key);
    copy->states = NEW_ARRAY(struct witness_state, finding->state_count);
    for (size_t process = 0; process < finding->state_count; process++)
        copy->states[process] = witness_state_copy(&finding->states[process]);
    return copy;
}

void finding_set_key(struct finding *finding, const char *key)
{
    finding->key = xstrdup(key);
    for (size_t process = 0; process < finding->state_count; process++)
        for (size_t i = 0; i < finding->states[process].value_count; i++)
            if (finding->states[process].values[i].of_free_key)
                finding->states[process].values[i].key = xstrdup(key);
}

void finding_free(struct finding *finding)
{
    if (!finding)
        return;
    for (size_t process = 0; process < finding->state_count; process++)
        witness_state_free(&finding->states[process]);
    free(finding->states);
    free(finding->key);
    free(finding);
}
