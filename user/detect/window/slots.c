#include "detect/window/slots.h"

#include "base/nearest.h"

struct slots *slots_new(const struct predicate *predicate)
{
    struct slots *slots = NEW(struct slots);

    slots->predicate = predicate;
    return slots;
}

void slots_follow(struct slots *slots, const struct catalog *catalog)
{
    const struct predicate *predicate = slots->predicate;

    for (size_t read = 0; read < predicate->uses.count; read++) {
        uint32_t variable = catalog_find_variable(catalog, predicate->variables.texts.items[read]);

        if (variable != ID_NONE)
            slots->first[variable] = (uint16_t)(predicate->uses.items[read].first_slot + 1);
    }
}

void slots_assign(struct slots *slots, uint32_t slot, const struct assignment *assignment,
                  const struct step *step, int64_t *values, struct provenance *provenances)
{
    const struct slot *about = &slots->predicate->slots.items[slot];
    struct provenance set = {step->index, step->stamp.l, .site = step->event->site};
    int64_t value = assignment->value;

    slots->had_number[about->variable] |= value != 0;
    if (assignment->text) {
        slots->had_string[about->variable] = true;
        value = string_code(assignment->text);
        set.string = strings_add(&slots->strings, assignment->text, value);
        /* The empty string is false, yet differs from 0. It is held as 0 where no comparison could tell. */
        if (!*assignment->text && !slots->predicate->uses.items[about->variable].compared)
            value = 0;
    }
    if (about->previous != SLOT_NONE && (value != values[slot] || set.string != provenances[slot].string)) {
        values[about->previous] = values[slot];
        provenances[about->previous] = provenances[slot];
    }
    values[slot] = value;
    provenances[slot] = set;
    slots->ever_set[slot] = true;
}

char *slots_warn_of_key(const struct slots *slots)
{
    const struct predicate *predicate = slots->predicate;

    for (size_t slot = 0; slot < predicate_slot_count(predicate); slot++) {
        const struct slot *about = &predicate->slots.items[slot];
        const char *name = predicate_slot_variable(predicate, slot);

        if (slots->ever_set[slot] || about->is_previous || about->keying == KEY_NONE)
            continue;
        if (about->keying == KEY_FREE)
            return xasprintf("no process set any key of '%s'", name);
        return xasprintf("no process set the key '%s' of '%s', so it is 0 throughout", about->key, name);
    }
    return NULL;
}

char *slots_warn_of_string(const struct slots *slots)
{
    ARRAY_FOR_EACH (text, slots->predicate->strings.texts) {
        struct nearest nearest = {.wanted = *text};

        if (!**text || strings_have(&slots->strings, *text))
            continue;
        ARRAY_FOR_EACH (seen, slots->strings.all)
            if (seen->text)
                nearest_offer(&nearest, seen->text);
        if (!nearest.best)
            return xasprintf("nothing that the predicate reads was ever '%s', or any other string", *text);
        return xasprintf("nothing that the predicate reads was ever '%s'; the nearest was '%.80s'", *text,
                         nearest.best);
    }
    return NULL;
}

char *slots_warn_of_number(const struct slots *slots)
{
    const struct predicate *predicate = slots->predicate;

    for (size_t read = 0; read < predicate->uses.count; read++)
        if (predicate->uses.items[read].meets_number && slots->had_string[read] && !slots->had_number[read])
            return xasprintf("'%s' is compared with a number, but held only strings, which equal none",
                             predicate->variables.texts.items[read]);
    return NULL;
}

void slots_free(struct slots *slots)
{
    if (!slots)
        return;
    strings_free(&slots->strings);
    free(slots);
}
