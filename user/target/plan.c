#include "target/plan.h"

#include "target/notes.h"
#include "target/spec.h"
#include "target/symbols.h"

int plan_check_request(const struct plan_request *request, struct error *error)
{
    for (size_t i = 0; i < request->var_count; i++) {
        struct spec spec;
        int status = spec_parse_var(request->vars[i], &spec, error);

        spec_free(&spec);
        if (status) {
            error_prefix(error, "--var '%s': ", request->vars[i]);
            return status;
        }
    }
    return request->watch_count ? error_set(error, ENOTSUP, "--watch is not supported") : 0;
}

static struct plan_probe *probe_at(struct plan *plan, const struct module *module, uint64_t address,
                                   bool at_return, const char *where)
{
    uint64_t offset = image_file_offset(module->image, address);

    ARRAY_FOR_EACH (probe, plan->probes)
        if (probe->file_offset == offset && probe->at_return == at_return &&
            !strcmp(probe->path, module->open_path))
            return probe;
    ARRAY_PUSH(plan->probes, (struct plan_probe){.path = xstrdup(module->open_path),
                                                 .file_offset = offset,
                                                 .entry_offset = offset,
                                                 .at_return = at_return,
                                                 .where = xstrdup(where)});
    return &ARRAY_LAST(plan->probes);
}

static int compile(const struct spec *spec, struct fetch *fetch, struct error *error)
{
    static const enum fetch_register arguments[] = {FETCH_RDI, FETCH_RSI, FETCH_RDX,
                                                    FETCH_RCX, FETCH_R8,  FETCH_R9};
    const struct term *term = &spec->left;
    bool plain = !spec->comparison;

    *fetch = (struct fetch){.left = operand_constant(term->number), .right = operand_constant(0)};
    if (term->root == ROOT_ARGUMENT && term->number < (int64_t)COUNT_OF(arguments))
        fetch->left = operand_register(arguments[term->number]);
    else if (term->root == ROOT_RETVAL)
        fetch->left = operand_register(FETCH_RAX);
    else if (term->root != ROOT_NUMBER)
        plain = false;
    fetch->left_at_entry = spec->at_return && term->root == ROOT_ARGUMENT;
    ARRAY_FOR_EACH (step, term->steps) {
        plain = plain && step->kind == TERM_CAST && !step->pointers && term->steps.count == 1;
        operand_narrow(&fetch->left, 0, 8 * step->size, step->is_signed);
    }
    return plain ? 0
                 : error_set(error, ENOTSUP, "'%s': only constants, arguments and casts are supported",
                             spec->text);
}

static int add_var(struct process *process, const struct spec *spec, size_t number, struct plan *plan,
                   struct error *error)
{
    struct symbol_matches matches = {0};
    struct fetch fetch;
    int status = compile(spec, &fetch, error);

    ARRAY_FOR_EACH (module, process->modules) {
        if (status || matches.all.count || !module_is_named(module, spec->library))
            continue;
        symbols_find(module, spec->function, true, &matches);
        if (!matches.all.count)
            continue;

        struct plan_probe *probe =
            probe_at(plan, module, matches.all.items[0]->address, spec->at_return, spec->function);

        if (!probe->spec)
            probe->spec = xstrdup(spec->text);
        ARRAY_PUSH(probe->assignments, (struct plan_assignment){xstrdup(spec->variable), fetch});
    }
    if (!status && !matches.all.count) {
        struct plan_miss *miss = ARRAY_ADD(plan->misses);
        char *nearest = symbols_nearest(process, spec->library, spec->function, true);

        miss->spec = number;
        error_format(&miss->why, "%s has no function '%s'; did you mean '%s'?", process->label,
                     spec->function, nearest ? nearest : "");
        free(nearest);
    }
    ARRAY_FREE(matches.all);
    return status;
}

int plan_make(pid_t pid, const struct plan_request *request, struct plan *plan, struct error *error)
{
    struct process process;
    int status = process_open(pid, &process, error);

    *plan = (struct plan){0};
    ARRAY_FOR_EACH (module, process.modules) {
        struct notes notes = {0};

        if (!status)
            status = notes_read_marks(module->image, &notes, error);
        ARRAY_FOR_EACH (mark, notes.marks) {
            struct plan_probe *probe = probe_at(plan, module, mark->address, false, mark->place);

            for (size_t i = 0; i < mark->count; i++)
                ARRAY_PUSH(probe->assignments, (struct plan_assignment){xstrdup(mark->values[i].variable),
                                                                        {.left = mark->values[i].operand,
                                                                         .right = operand_constant(0)}});
        }
        notes_free(&notes);
    }
    for (size_t i = 0; !status && i < request->var_count; i++) {
        struct spec spec;

        status = spec_parse_var(request->vars[i], &spec, error);
        if (!status)
            status = add_var(&process, &spec, i, plan, error);
        spec_free(&spec);
    }
    process_close(&process);
    if (status)
        plan_free(plan);
    return status;
}

void plan_free(struct plan *plan)
{
    ARRAY_FOR_EACH (probe, plan->probes) {
        ARRAY_FOR_EACH (assignment, probe->assignments)
            free(assignment->variable);
        ARRAY_FREE(probe->assignments);
        free(probe->path);
        free(probe->where);
        free(probe->spec);
    }
    ARRAY_FOR_EACH (watch, plan->watches) {
        free(watch->variable);
        free(watch->symbol);
    }
    ARRAY_FOR_EACH (global, plan->globals)
        free(global->variable);
    ARRAY_FOR_EACH (warning, plan->warnings)
        free(*warning);
    ARRAY_FREE(plan->probes);
    ARRAY_FREE(plan->watches);
    ARRAY_FREE(plan->globals);
    ARRAY_FREE(plan->misses);
    ARRAY_FREE(plan->warnings);
}
