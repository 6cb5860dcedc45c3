#include "target/plan.h"

#include "base/map.h"
#include "target/elf/symbols.h"
#include "target/harm/long_nop.h"
#include "target/harm/text_copy.h"
#include "target/place/namesakes.h"
#include "target/place/returns.h"
#include "target/place/thunks.h"
#include "target/value/compile.h"
#include "target/x86/placement.h"

enum place_kind {
    PLACE_ENTRY,
    PLACE_RET,
    PLACE_URETPROBE,
    PLACE_MARK, /* an annotation or a USDT probe */
};

/* What the plan's probe of the same number was made from. */
struct place {
    struct module *module;
    uint64_t address;
    enum place_kind kind;
    struct code function; /* of size 0 if the probe must stay where it is */
    struct tail_step tail;
    size_t callee_count; /* of the function that a tail step is for */
};

struct planner {
    struct planning planning;
    struct namesakes namesakes;
    struct plan *plan;
    ARRAY(struct place) places;
    struct map by_address;
    struct error *error;
};

static size_t spec_count(const struct plan_request *request)
{
    return request->var_count + request->watch_count;
}

static int parse_spec(const struct plan_request *request, size_t number, struct spec *spec,
                      struct error *error)
{
    if (number < request->var_count)
        return spec_parse_var(request->vars[number], spec, error);
    return spec_parse_watch(request->watches[number - request->var_count], spec, error);
}

static void blame_spec(const struct spec *spec, bool is_watch, struct error *error)
{
    error_prefix(error, "--%s '%.200s': ", is_watch ? "watch" : "var", spec->text);
}

int plan_check_request(const struct plan_request *request, struct error *error)
{
    int status = 0;

    for (size_t i = 0; !status && i < spec_count(request); i++) {
        struct spec spec;

        status = parse_spec(request, i, &spec, error);
        if (status)
            blame_spec(&spec, i >= request->var_count, error);
        spec_free(&spec);
    }
    return status;
}

/* A tail step shares a probe only with those of the same function. */
static uint64_t place_key(const struct planner *planner, const struct place *place)
{
    if (place->tail.roles)
        return ~place->tail.function;
    return 2 * (uint64_t)(place->module - planner->planning.process.modules.items) +
           (place->kind == PLACE_URETPROBE);
}

static struct plan_probe *probe_at(struct planner *planner, struct place place, const char *where)
{
    uint64_t number = map_get(&planner->by_address, place.address, place_key(planner, &place));

    if (number != MAP_ABSENT) {
        if (!place.function.size)
            planner->places.items[number].function.size = 0;
        return &planner->plan->probes.items[number];
    }
    map_put(&planner->by_address, place.address, place_key(planner, &place), planner->places.count);
    ARRAY_PUSH(planner->places, place);
    ARRAY_PUSH(planner->plan->probes,
               (struct plan_probe){.path = xstrdup(place.module->open_path),
                                   .file_offset = image_file_offset(place.module->image, place.address),
                                   .at_return = place.kind == PLACE_URETPROBE,
                                   .tail = place.tail,
                                   .where = xstrdup(where)});
    return &ARRAY_LAST(planner->plan->probes);
}

static int assign(struct plan_probe *probe, const char *variable, const struct readout *readout,
                  struct error *error)
{
    ARRAY_FOR_EACH (assignment, probe->assignments) {
        if (strcmp(assignment->variable, variable))
            continue;
        if (readout_equal(&assignment->readout, readout))
            return 0;
        if (readout_clashes(&assignment->readout, readout))
            return error_set(error, EEXIST, "%s is given two values at one instruction, in %s", variable,
                             probe->where);
    }
    if (probe->assignments.count == FETCH_ASSIGNMENTS_MAX)
        return error_set(error, E2BIG, "one place can set at most %d variables", FETCH_ASSIGNMENTS_MAX);
    ARRAY_PUSH(probe->assignments, (struct plan_assignment){xstrdup(variable), *readout});
    return 0;
}

static void read_mark_datum(const struct mark_datum *datum, struct readout *readout,
                            struct readout_datum *made)
{
    if (!datum->kind)
        return;
    made->kind = datum->kind;
    made->fetch = readout_add(readout, &(struct fetch){.left = datum->operand, .right = operand_constant(0)});
    made->text = (struct fetch_text){.address = made->fetch, .length = FETCH_NONE};
}

static int add_mark(struct planner *planner, struct module *module, const struct mark *mark)
{
    char *where = symbols_describe_place(module, mark->address, mark->place);
    struct plan_probe *probe =
        probe_at(planner, (struct place){module, mark->address, .kind = PLACE_MARK}, where);
    bool folded = probe->assignments.count && strcmp(probe->where, where);
    int status = 0;

    for (size_t i = 0; !status && !folded && i < mark->count; i++) {
        struct readout readout = {0};

        read_mark_datum(&mark->values[i].value, &readout, &readout.value);
        read_mark_datum(&mark->values[i].key, &readout, &readout.key);
        status = assign(probe, mark->values[i].variable, &readout, planner->error);
    }
    if (folded)
        status = error_set(planner->error, EEXIST,
                           "the linker folded the annotated code of %s and %s into one; link "
                           "without --icf",
                           probe->where, where);
    free(where);
    return status;
}

static int add_marks(struct planner *planner, struct module *module)
{
    struct notes notes = {0};
    int status = notes_read_marks(module->image, &notes, planner->error);

    for (size_t i = 0; !status && i < notes.marks.count; i++)
        status = add_mark(planner, module, &notes.marks.items[i]);
    if (status)
        error_prefix(planner->error, "%s: ", module->path);
    notes_free(&notes);
    return status;
}

static void add_global(struct planner *planner, const struct spec *spec, const struct readout *readout)
{
    const struct fetch *fetch = &readout->fetches[readout->value.fetch];
    const char *variable = spec->variable;
    struct plan *plan = planner->plan;
    bool reads_memory =
        fetch->left.load_count || fetch->right.load_count || readout->value.kind == DATUM_TEXT;

    if (readout_uses_registers(readout) || !reads_memory)
        return;
    if (!readout_is_plain(readout)) {
        planning_warn(&planner->planning,
                      "'%s': with a key, a string or a condition, a global is not read at the attach; give "
                      "its first value with --init",
                      spec->text);
        return;
    }
    ARRAY_FOR_EACH (global, plan->globals)
        if (!strcmp(global->variable, variable))
            return;
    ARRAY_PUSH(plan->globals, (struct plan_global){xstrdup(variable), *fetch});
}

/* A spec at one of its sites. */
struct use {
    const struct spec *spec;
    const struct site *site;
    struct readout readout;
    uint64_t address; /* where the site's start is probed */
};

static int add_probe(struct planner *planner, const struct use *use, struct place place)
{
    const struct spec *spec = use->spec;
    const struct site *site = use->site;
    char *where = site->usdt.name ? xasprintf("usdt:%s:%s", site->usdt.provider, site->usdt.name)
                                  : xasprintf("%s%s", symbol_text(&site->symbol, false).text,
                                              spec->at_return ? ":return" : "");
    struct plan_probe *probe = probe_at(planner, place, where);
    char *specs = probe->spec ? xasprintf("%s %s", probe->spec, spec->text) : xstrdup(spec->text);

    free(where);
    free(probe->spec);
    probe->spec = specs;
    if (spec->at_return) {
        probe->entry_offset = image_file_offset(site->module->image, use->address);
        probe->function_size = use->address == site->code.start ? site->code.size : 0;
    }
    if (site->usdt.semaphore) {
        probe->semaphore_offset = image_file_offset(site->module->image, site->usdt.semaphore);
        probe->semaphore_address = site->module->bias + site->usdt.semaphore;
        if (!probe->semaphore_offset || probe->semaphore_offset % 2)
            return error_set(planner->error, ENOTSUP,
                             "the semaphore of %s is not where the kernel can raise it", probe->where);
    }
    if (place.tail.roles && !(place.tail.roles & TAIL_RETURNS))
        return 0;

    struct readout readout = use->readout;

    /* A function that is only a RET still has its arguments, and a second probe there might run too late. */
    for (size_t i = 0; place.kind == PLACE_RET && place.address == use->address && i < readout.fetch_count;
         i++)
        readout.fetches[i].left_at_entry = readout.fetches[i].right_at_entry = false;
    return assign(probe, spec->variable, &readout, planner->error);
}

/* For a use that needs a probe at the site's start. */
static int settle_start(struct planner *planner, struct use *use)
{
    if (!placement_is_safe(use->site->module->image, use->site->address))
        return error_set(planner->error, ENOTSUP,
                         "%s starts with an instruction that the kernel would run wrongly "
                         "under a probe; probe a caller, or annotate it",
                         use->spec->function);
    return long_nop_avoid(&planner->planning, use->site, &use->address, planner->error);
}

static int add_entry(struct planner *planner, struct use *use)
{
    const struct site *site = use->site;
    int status = settle_start(planner, use);
    struct place place = {site->module, use->address, .kind = site->usdt.name ? PLACE_MARK : PLACE_ENTRY};

    if (!site->symbol.from_go && use->address == site->address)
        place.function = site->code;
    return status ? status : add_probe(planner, use, place);
}

static int add_returns(struct planner *planner, struct use *use)
{
    const struct site *site = use->site;
    struct returns returns = {0};
    int status = returns_find(&planner->planning, site, &returns, planner->error);

    if (!status && (!returns.places.count || readout_needs_entry(&use->readout)))
        status = settle_start(planner, use);
    if (!status && !returns.places.count)
        status = add_probe(planner, use, (struct place){site->module, use->address, .kind = PLACE_URETPROBE});
    ARRAY_FOR_EACH (found, returns.places) {
        struct place place = {site->module, found->address, .kind = PLACE_RET};

        if (found->roles) {
            place.tail =
                (struct tail_step){site->module->bias + site->address, found->roles, found->jumps_if};
            place.callee_count = returns.callee_count;
        }
        if (!status)
            status = add_probe(planner, use, place);
    }
    ARRAY_FREE(returns.places);
    return status;
}

/* `thunk` is NULL, or holds a copy of the site and is probed in its stead. */
static int add_site(struct planner *planner, const struct spec *spec, const struct site *site,
                    const struct thunk *thunk)
{
    struct use use = {spec, .site = thunk ? &thunk->site : site};
    struct readout *readout = &use.readout;
    int status = compile_readout(&planner->planning, spec, site, readout, planner->error);

    for (size_t i = 0; !status && thunk && i < readout->fetch_count; i++)
        status = thunk_adjust(thunk, spec->at_return, &readout->fetches[i], planner->error);
    /* The place is here, so the spec applies, and leaving it out would be a silent miss. */
    if (status)
        return status == -ENOENT ? -EINVAL : status;
    if (use.site->loops_to_start &&
        (spec->at_return ? readout_needs_entry(readout) : readout_uses_registers(readout)))
        return error_set(planner->error, ENOTSUP,
                         "%s starts with a loop, so a probe there would take each round for a "
                         "call with new arguments; annotate it",
                         spec->function);
    if (use.site->loops_to_start && !spec->at_return)
        planning_warn(&planner->planning, "%s starts with a loop, so each round is recorded as a call",
                      spec->function);
    add_global(planner, spec, readout);
    use.address = use.site->address;
    return spec->at_return ? add_returns(planner, &use) : add_entry(planner, &use);
}

static int add_var(struct planner *planner, const struct spec *spec)
{
    struct sites sites = {0};
    struct thunks thunks = {0};
    int status = sites_find(&planner->planning, spec, &sites, planner->error);

    if (!status) {
        namesakes_add(&planner->namesakes, &planner->planning.process, spec, &sites);
        thunks_find(&planner->planning.process, &sites, &thunks);
    }
    for (size_t i = 0; !status && i < sites.all.count; i++)
        status = add_site(planner, spec, &sites.all.items[i], NULL);
    for (size_t i = 0; !status && i < thunks.all.count; i++)
        status = add_site(planner, spec, thunks.all.items[i].method, &thunks.all.items[i]);
    ARRAY_FREE(thunks.all);
    ARRAY_FREE(sites.all);
    return status;
}

static int add_watch(struct planner *planner, const struct spec *spec)
{
    struct plan_watch watch = {.size = 1};
    int status = compile_readout(&planner->planning, spec, NULL, &watch.readout, planner->error);
    const struct fetch_operand *operand = &watch.readout.fetches->left;

    if (status)
        return status;
    if (operand->load_count != 1 || watch.readout.fetches->right.load_count)
        return error_set(planner->error, ENOTSUP,
                         "a watchpoint covers one global, or one field of it, at a fixed address; "
                         "it cannot follow a pointer");

    uint64_t first = (uint64_t)operand->constant + operand->offsets[0], last = first + operand->size - 1;

    while (watch.size < 8 && first / watch.size != last / watch.size)
        watch.size *= 2;
    if (first / watch.size != last / watch.size)
        return error_set(planner->error, ENOTSUP,
                         "it crosses an 8-byte boundary, which one watchpoint cannot");
    watch.address = first - first % watch.size;
    watch.variable = xstrdup(spec->variable);
    watch.symbol = xstrdup(strchr(spec->text, '=') + 1);
    ARRAY_PUSH(planner->plan->watches, watch);
    add_global(planner, spec, &watch.readout);
    return 0;
}

static int add_spec(struct planner *planner, const struct plan_request *request, size_t number)
{
    bool is_watch = number >= request->var_count;
    struct spec spec;
    int status = parse_spec(request, number, &spec, planner->error);

    if (!status)
        status = is_watch ? add_watch(planner, &spec) : add_var(planner, &spec);
    if (status == -ENOENT)
        ARRAY_PUSH(planner->plan->misses, (struct plan_miss){number, *planner->error});
    else if (status)
        blame_spec(&spec, is_watch, planner->error);
    spec_free(&spec);
    return status == -ENOENT ? 0 : status;
}

/* Two probes on one instruction would run in no defined order, so none moves onto another. */
static void move_forward(struct planner *planner, const struct place *place, struct plan_probe *probe)
{
    struct fetch fetches[FETCH_ASSIGNMENTS_MAX * FETCHES_MAX];
    size_t count = 0;

    ARRAY_FOR_EACH (assignment, probe->assignments)
        for (size_t i = 0; i < assignment->readout.fetch_count; i++)
            fetches[count++] = assignment->readout.fetches[i];

    uint64_t address = placement_choose(&place->function, fetches, count);

    if (map_get(&planner->by_address, address, place_key(planner, place)) != MAP_ABSENT)
        return;
    probe->file_offset = image_file_offset(place->module->image, address);
    count = 0;
    ARRAY_FOR_EACH (assignment, probe->assignments)
        for (size_t i = 0; i < assignment->readout.fetch_count; i++)
            assignment->readout.fetches[i] = fetches[count++];
}

static bool probes_executable(const struct planner *planner)
{
    ARRAY_FOR_EACH (place, planner->places)
        if (place->module->is_executable)
            return true;
    return false;
}

/* One RET can end several probed calls. The outermost has the most callees, and is placed first to run last.
 */
static void order_probes(const struct planner *planner)
{
    struct plan *plan = planner->plan;
    typeof(plan->probes) ordered = {0};
    size_t most = 0;

    ARRAY_FOR_EACH (place, planner->places)
        most = place->callee_count > most ? place->callee_count : most;
    for (size_t count = most + 1; count--;)
        for (size_t i = 0; i < planner->places.count; i++)
            if (planner->places.items[i].callee_count == count)
                ARRAY_PUSH(ordered, plan->probes.items[i]);
    ARRAY_FREE(plan->probes);
    plan->probes = ordered;
}

int plan_make(pid_t pid, const struct plan_request *request, struct plan *plan, struct error *error)
{
    struct planner planner = {.plan = plan, .error = error};
    struct process *process = &planner.planning.process;
    int status = process_open(pid, process, error);

    *plan = (struct plan){0};
    planner.planning.unsafe_probes = request->unsafe_probes;
    planner.planning.in_every_process = request->in_every_process;
    for (size_t i = 0; !status && i < process->modules.count; i++)
        status = add_marks(&planner, &process->modules.items[i]);
    for (size_t i = 0; !status && i < spec_count(request); i++)
        status = add_spec(&planner, request, i);
    for (size_t i = 0; !status && i < planner.places.count; i++)
        if (planner.places.items[i].function.size)
            move_forward(&planner, &planner.places.items[i], &plan->probes.items[i]);
    if (!status && probes_executable(&planner))
        status = text_copy_check(&planner.planning, error);
    order_probes(&planner);
    namesakes_warn(&planner.namesakes, &planner.planning);
    namesakes_free(&planner.namesakes);
    ARRAY_FOR_EACH (warning, planner.planning.warnings)
        ARRAY_PUSH(plan->warnings, *warning);
    ARRAY_FREE(planner.planning.warnings);
    ARRAY_FREE(planner.places);
    map_free(&planner.by_address);
    process_close(process);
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
