#include "ctl/query/data/work.h"

#include "ctl/query/data/locking.h"
#include "ctl/query/text/interrupt.h"
#include "ctl/query/text/layout.h"

enum {
    STEPS_BETWEEN_BARS = 4096
};

bool work_lock(struct work *work, const struct compound *compound, uint32_t first, uint32_t count,
               enum set_lock purpose, struct error *error)
{
    for (work->set_count = 0; work->set_count < count; work->set_count++) {
        work->sets[work->set_count] = compound->parts[first + work->set_count].set;
    }
    progress_clear(&work->progress);
    return locking_take(work->databases, work->sets, count, purpose, work->console, error);
}

bool work_unlock(struct work *work, bool ok, struct error *error)
{
    progress_clear(&work->progress);
    work->set_count = 0;
    struct error loss;
    if (work->databases->keeps_locks || locking_release(work->databases, &loss)) {
        return ok;
    }
    if (ok || work->is_satisfied) {
        *error = loss;
        work->is_satisfied = false;
    }
    return false;
}

void work_start_phase(struct work *work, const char *unit, uint64_t total)
{
    progress_clear(&work->progress);
    work->unit = unit;
    work->done = 0;
    work->total = total;
}

bool work_satisfy(struct work *work)
{
    work->is_satisfied = true;
    return false;
}

/* Asks whether to go on searching. Nobody is kept waiting for a lock meanwhile. */
static bool work_ask_to_continue(struct work *work, struct error *error)
{
    size_t set_count = work->set_count;
    char question[sizeof LAYOUT_ASK_CONTINUE + 20];
    snprintf(question, sizeof question, LAYOUT_ASK_CONTINUE, (unsigned long long)work->qualified);
    bool continues;
    interrupt_clear();
    console_say(work->console, "%s", "");
    if (!work_unlock(work, true, error) ||
        !console_confirm(work->console, question, &continues, error)) {
        return false;
    }
    if (!continues) {
        interrupt_raise(); /* This ends an XEQ file, which expects the whole selection. */
        return work_satisfy(work);
    }
    work->set_count = set_count;
    return locking_take(work->databases, work->sets, set_count, SET_READ_LOCK, work->console,
                        error);
}

bool work_step(struct work *work, struct error *error)
{
    if (++work->done % STEPS_BETWEEN_BARS == 0 && work->unit) {
        progress_show(&work->progress, work->done, work->total, work->done, work->unit);
    }
    if (!interrupt_is_pending()) {
        return true;
    }
    if (work->is_retrieval) {
        return work_ask_to_continue(work, error);
    }
    return error_set(error, "interrupted");
}
