#include "cli/pass.h"

#include "cli/status.h"

int pass_run(struct pass *pass, struct error *error)
{
    int status = input_rewind(pass->input, error);

    if (status < 0)
        return status;

    struct order *order = check_order_for(pass->catalog, pass->input, pass->clock, pass->epsilon_ns);
    struct status_line line = status_start();
    struct step_batch batch;

    while (status >= 0 && (status = order_read(order, &batch, error)) == SOURCE_BATCH) {
        if (pass->push)
            status = pass->push(pass, &batch, error);
        if (status_due(&line))
            status_draw_progress(&line, input_progress(pass->input), order_totals(order)->events);
    }
    status_clear(&line);
    if (status >= 0 && pass->end)
        status = pass->end(pass, order, error);
    order_free(order);
    return status < 0 ? status : 0;
}
