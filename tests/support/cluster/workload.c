#include "tests/support/cluster/workload.h"

#include "common/base/system.h"
#include "tests/support/cluster/descriptors.h"

enum {
    STEPS_MAX = 8,
    JOB_STEPS_MAX = 100,
    NO_VALUE = -1, /* No write stores this, so the checker refuses a read that returns it. */
    GET_AGAIN = 1,
    GET_SERIAL = 2,
    GET_DIRECTED = 4,
    GET_CALCULATED = 7,
    LOCK_AT_ONCE = 1, /* added to a mode that waits */
    LOCK_FOR_READING = 10
};

const char workload_schema[] =
    "BEGIN DATA BASE " WORKLOAD_DATABASE "; ITEMS: CELL, D; VALUE, D; TOPIC, D; NOTE, D; "
    "TEXT, X400; SETS: N: CELLS, M (/0); E: CELL (0), VALUE; N: TOPICS, A (/0); E: TOPIC (1); "
    "N: NOTES, D (/0); E: TOPIC (TOPICS), NOTE, TEXT; END.";

struct note {
    int topic;
    int id;
    char text[400]; /* so that segments of the log soon fill */
};

static uint32_t workload_start_call(struct workload *workload, struct history_call call)
{
    call.program = workload->number;
    return history_start_call(workload->history, call);
}

static int workload_end_call(struct workload *workload, uint32_t id, int status)
{
    workload->has_failed = workload->has_failed || history_is_loss(status);
    if (status == S_UNKNOWN) {
        workload->deleter = UINT32_MAX - id;
    }
    return history_end_call(workload->history, id, status);
}

void workload_start(struct workload *workload)
{
    workload->number = workload->history->programs++;
    workload->deleter = workload->number + 1;
}

int workload_open(struct workload *workload)
{
    struct program *program = &workload->program;
    uint32_t id = workload_start_call(workload, (struct history_call){HISTORY_OPEN});
    program->base = program->idb_open(WORKLOAD_DATABASE, "", 1, program->status);
    workload->is_open = program->base >= 0;
    return workload_end_call(workload, id, program->status[0]);
}

static int workload_close(struct workload *workload)
{
    struct program *program = &workload->program;
    uint32_t id = workload_start_call(workload, (struct history_call){HISTORY_CLOSE});
    workload->is_open = false;
    workload->scopes = 0;
    return workload_end_call(workload, id,
                             program->idb_close(program->base, "", 1, program->status));
}

int workload_get(struct workload *workload, uint32_t cell, int mode)
{
    struct program *program = &workload->program;
    uint32_t id =
        workload_start_call(workload, (struct history_call){HISTORY_READ, .variable = cell});
    int entry[2] = {0};
    int status = program->idb_get(program->base, "CELLS", mode, program->status, "@", entry,
                                  mode == GET_DIRECTED ? &workload->records[cell] : &cell);
    bool is_found = status == S_OK && entry[0] == (int)cell;
    if (is_found) {
        workload->records[cell] = (uint32_t)program->status[3];
    }
    workload->history->calls[id].value = is_found ? entry[1] : NO_VALUE;
    /* No cell is ever deleted. */
    return workload_end_call(workload, id, status == S_NOREC ? S_OK : status);
}

int workload_read(struct workload *workload, uint32_t variable)
{
    if (variable < HISTORY_CELLS) {
        return workload_get(workload, variable, GET_CALCULATED);
    }
    struct program *program = &workload->program;
    uint32_t id =
        workload_start_call(workload, (struct history_call){HISTORY_READ, .variable = variable});
    int status = program->idb_find(program->base, "NOTES", 1, program->status, "TOPIC", &variable);
    workload->history->calls[id].value = status == S_OK ? program->status[5] : 0;
    return workload_end_call(workload, id, status == S_NOREC ? S_OK : status);
}

int workload_get_topic(struct workload *workload, uint32_t variable)
{
    struct program *program = &workload->program;
    uint32_t id = workload_start_call(workload, (struct history_call){HISTORY_FETCH});
    int topic;
    int status = program->idb_get(program->base, "TOPICS", GET_CALCULATED, program->status, "@",
                                  &topic, &variable);
    CHECK(status != S_OK || (topic == (int)variable && variable < HISTORY_VARIABLES));
    if (status == S_NOREC && variable < HISTORY_VARIABLES) {
        workload->history->calls[id].variable = variable;
        workload->history->calls[id].kind = HISTORY_READ;
    }
    return workload_end_call(workload, id, status == S_NOREC ? S_OK : status);
}

int workload_get_next(struct workload *workload, uint32_t *cell)
{
    struct program *program = &workload->program;
    uint32_t id = workload_start_call(workload, (struct history_call){HISTORY_READ});
    int entry[2] = {0};
    int status =
        program->idb_get(program->base, "CELLS", GET_SERIAL, program->status, "@", entry, NULL);
    *cell = (uint32_t)entry[0];
    CHECK(*cell < HISTORY_CELLS);
    workload->history->calls[id].variable = *cell;
    workload->history->calls[id].value = entry[1];
    return workload_end_call(workload, id, status);
}

int workload_update(struct workload *workload, uint32_t cell)
{
    struct program *program = &workload->program;
    uint32_t id =
        workload_start_call(workload, (struct history_call){HISTORY_UPDATE, .variable = cell});
    const int entry[] = {(int)cell, (int)id};
    return workload_end_call(
        workload, id, program->idb_update(program->base, "CELLS", 1, program->status, "@", entry));
}

int workload_put(struct workload *workload, uint32_t variable)
{
    struct program *program = &workload->program;
    uint32_t id =
        workload_start_call(workload, (struct history_call){HISTORY_PUT, .variable = variable});
    const struct note note = {.topic = (int)variable, .id = (int)id};
    int status = program->idb_put(program->base, "NOTES", 1, program->status, "@", &note);
    workload->history->calls[id].record = (uint32_t)program->status[3];
    return workload_end_call(workload, id, status);
}

/* Whether the note is one of an earlier transaction, and no other program may delete it. */
static bool workload_claim_note(struct workload *workload, const struct note *note)
{
    CHECK(note->id > 0 && (uint32_t)note->id < workload->history->count);
    struct history_call *put = &workload->history->calls[note->id];
    if (workload->level > 0 && put->program == workload->number &&
        (uint32_t)note->id > workload->began_at) {
        return false;
    }
    uint32_t deleter = 0;
    return atomic_compare_exchange_strong(&put->deleter, &deleter, workload->deleter) ||
           deleter == workload->deleter;
}

/* Deletes the topic's last note, so that its automatic master entry comes and goes. */
static int workload_delete(struct workload *workload, uint32_t variable)
{
    struct program *program = &workload->program;
    int status = workload_read(workload, variable);
    if (status != S_OK || program->status[0] != S_OK) {
        return status;
    }
    struct note note;
    uint32_t id = workload_start_call(workload, (struct history_call){HISTORY_FETCH});
    status = workload_end_call(
        workload, id,
        program->idb_get(program->base, "NOTES", 6, program->status, "@", &note, NULL));
    if (status != S_OK || !workload_claim_note(workload, &note)) {
        return status;
    }
    id = workload_start_call(
        workload, (struct history_call){HISTORY_DELETE, .variable = variable, .value = note.id});
    return workload_end_call(workload, id,
                             program->idb_delete(program->base, "NOTES", 1, program->status));
}

/* The qualifier that names the scopes, and what it adds to the mode. */
static const void *workload_describe(uint32_t scopes, struct descriptors *descriptors, int *mode)
{
    static const char *const relations[] = {"= ", "<=", ">="};
    if (scopes & 1U << SCOPE_DATABASE) {
        return NULL;
    }
    if (scopes == 1U << SCOPE_CELLS || scopes == 1U << SCOPE_NOTES) {
        *mode += 2;
        return scopes == 1U << SCOPE_CELLS ? "CELLS" : "NOTES";
    }
    for (; scopes != 0; scopes &= scopes - 1) {
        int place = __builtin_ctz(scopes) - SCOPE_EQUAL;
        int variable = place % HISTORY_VARIABLES;
        bool is_cell = variable < HISTORY_CELLS;
        CHECK(place >= 0);
        descriptors_add(descriptors, is_cell ? "CELLS" : "NOTES", is_cell ? "CELL" : "TOPIC",
                        relations[place / HISTORY_VARIABLES], variable);
    }
    *mode += 4;
    return descriptors;
}

int workload_lock(struct workload *workload, int mode, uint32_t scopes)
{
    struct program *program = &workload->program;
    enum history_kind kind = mode > LOCK_FOR_READING ? HISTORY_READ_LOCK : HISTORY_WRITE_LOCK;
    struct descriptors descriptors = {0};
    const void *qualifier = workload_describe(scopes, &descriptors, &mode);
    uint32_t id = workload_start_call(workload, (struct history_call){kind, .scopes = scopes});
    int status = program->idb_lock(program->base, qualifier, mode, program->status);
    workload->scopes |= status == S_OK ? scopes : 0;
    return workload_end_call(workload, id, status);
}

int workload_unlock(struct workload *workload, uint32_t scopes)
{
    struct program *program = &workload->program;
    int mode = 1;
    struct descriptors descriptors = {0};
    const void *qualifier = workload_describe(scopes, &descriptors, &mode);
    scopes = qualifier ? scopes : UINT32_MAX;
    uint32_t id =
        workload_start_call(workload, (struct history_call){HISTORY_UNLOCK, .scopes = scopes});
    workload->scopes &= ~scopes;
    return workload_end_call(workload, id,
                             program->idb_unlock(program->base, qualifier, mode, program->status));
}

int workload_begin(struct workload *workload)
{
    struct program *program = &workload->program;
    uint32_t id = workload_start_call(workload, (struct history_call){HISTORY_BEGIN});
    CHECK(program->idb_begin("", 1, program->status) == S_OK);
    workload->began_at = workload->level == 0 ? id : workload->began_at;
    workload->level_ids[workload->level++] = program->status[1];
    return workload_end_call(workload, id, S_OK);
}

int workload_commit(struct workload *workload, int32_t level)
{
    struct program *program = &workload->program;
    uint32_t id =
        workload_start_call(workload, (struct history_call){HISTORY_COMMIT, .value = level});
    int status = program->idb_commit(level == workload->level - 1 ? 1 : 2, program->status);
    workload->level = status == S_OK ? level : workload->level;
    return workload_end_call(workload, id, status);
}

int workload_roll_back(struct workload *workload, int32_t level)
{
    struct program *program = &workload->program;
    uint32_t id =
        workload_start_call(workload, (struct history_call){HISTORY_ROLLBACK, .value = level});
    CHECK(program->idb_rollback(workload->level_ids[level], 2, program->status) == S_OK);
    workload->level = level;
    return workload_end_call(workload, id, S_OK);
}

/* One of the bits at random; there must be one. */
static uint32_t workload_choose_bit(struct workload *workload, uint32_t bits)
{
    for (uint32_t skip = random_below(&workload->random, (uint32_t)__builtin_popcount(bits));
         skip > 0; skip--) {
        bits &= bits - 1;
    }
    return (uint32_t)__builtin_ctz(bits);
}

static uint32_t workload_choose_variable(struct workload *workload)
{
    if (random_chance(&workload->random, 80)) {
        return workload_choose_bit(workload, workload->focus);
    }
    return random_below(&workload->random, HISTORY_VARIABLES);
}

static int workload_lock_at_random(struct workload *workload)
{
    struct random *random = &workload->random;
    int mode = 1 + (random_chance(random, 30) ? LOCK_AT_ONCE : 0);
    mode += random_chance(random, 25) ? LOCK_FOR_READING : 0;
    if (random_chance(random, 20)) {
        return workload_lock(workload, mode, 1U << random_below(random, SCOPE_EQUAL));
    }
    uint32_t scopes = 0;
    for (uint32_t count = 1 + random_below(random, 2); count > 0; count--) {
        uint32_t relation = random_chance(random, 75) ? 0 : 1 + random_below(random, 2);
        scopes |=
            1U << (SCOPE_EQUAL + relation * HISTORY_VARIABLES + workload_choose_variable(workload));
    }
    return workload_lock(workload, mode, scopes);
}

static void workload_pause(struct workload *workload)
{
    struct random *random = &workload->random;
    uint32_t limit_ms = random_chance(random, 10) ? workload->pause_max_ms : 3;
    system_sleep_ms(random_below(random, limit_ms + 1));
}

static int workload_write(struct workload *workload)
{
    uint32_t variable = workload_choose_variable(workload);
    if (variable >= HISTORY_CELLS) {
        return random_chance(&workload->random, 45) ? workload_put(workload, variable)
                                                    : workload_delete(workload, variable);
    }
    workload_read(workload, variable);
    workload_pause(workload);
    return workload_update(workload, variable);
}

static int workload_step(struct workload *workload)
{
    uint32_t choice = random_below(&workload->random, 100);
    if (!workload->is_open) {
        return workload_open(workload);
    }
    if (choice < 20) {
        return workload_read(workload, workload_choose_variable(workload));
    }
    if (choice < 28 && workload->lock_percent > 0) {
        return workload_lock_at_random(workload);
    }
    if (choice < 38 && workload->scopes != 0) {
        return workload_unlock(workload, 1U << workload_choose_bit(workload, workload->scopes));
    }
    if (choice >= 38 && choice < 46 && workload->level < (int32_t)COUNT_OF(workload->level_ids)) {
        return workload_begin(workload);
    }
    if (choice >= 46 && choice < 50 && workload->level > 0) {
        return workload_commit(workload, workload->level - 1);
    }
    if (choice >= 50 && choice < 55 && workload->level > 0) {
        return workload_roll_back(
            workload, (int32_t)random_below(&workload->random, (uint32_t)workload->level));
    }
    return choice == 55 ? workload_close(workload) : workload_write(workload);
}

/* Reads a cell by key or by record number, and perhaps once more. */
static int workload_look_up(struct workload *workload, uint32_t cell)
{
    struct random *random = &workload->random;
    bool is_directed = workload->records[cell] != 0 && random_chance(random, 30);
    int status = workload_get(workload, cell, is_directed ? GET_DIRECTED : GET_CALCULATED);
    if (status == S_OK && random_chance(random, 15)) {
        system_sleep_ms(random_below(random, 3));
        status = workload_get(workload, cell, GET_AGAIN);
    }
    return status;
}

static int workload_step_report(struct workload *workload)
{
    uint32_t variable = workload_choose_variable(workload);
    if (variable < HISTORY_CELLS) {
        return workload_look_up(workload, variable);
    }
    return workload_get_topic(workload, variable);
}

/* Half of these topics never exist. Enough misses make libeloq fetch the whole master. */
static int workload_step_search(struct workload *workload)
{
    return workload_get_topic(workload,
                              HISTORY_CELLS + random_below(&workload->random, 2 * HISTORY_TOPICS));
}

static int workload_step_post(struct workload *workload)
{
    uint32_t cell = random_below(&workload->random, HISTORY_CELLS);
    int status = workload_look_up(workload, cell);
    if (status == S_OK && random_chance(&workload->random, 70)) {
        status = workload_update(workload, cell);
    }
    return status;
}

/* Reads all cells serially, and does other work after each. */
static int workload_step_scan(struct workload *workload)
{
    struct random *random = &workload->random;
    uint32_t cell = 0;
    int status = workload_read(workload, cell);
    while (status == S_OK) {
        uint32_t choice = random_below(random, 100);
        uint32_t scope = 1U << (SCOPE_EQUAL + cell);
        if (choice < 50) {
            status = workload_update(workload, cell);
        } else if (choice < 70 && workload->scopes == 0 && workload->lock_percent > 0) {
            status = workload_lock(workload, 1, scope);
            if (status == S_OK) {
                workload_get(workload, cell, GET_AGAIN);
                status = workload_unlock(workload, scope);
            }
        } else {
            status = workload_read(workload, HISTORY_CELLS);
        }
        if (status == S_OK) {
            status = workload_get_next(workload, &cell);
        }
    }
    return status == S_EOF ? S_OK : status;
}

/* Makes many steps of one kind with hardly a pause, and a few of any kind between them. */
static int workload_run_job(struct workload *workload, bool is_careless)
{
    static const struct {
        int (*step)(struct workload *);
        uint32_t steps_max;
        uint32_t lock_percent; /* of the jobs that lock the cells and begin a transaction */
    } jobs[] = {{workload_step_report, JOB_STEPS_MAX, 10},
                {workload_step_search, 2 * JOB_STEPS_MAX, 0},
                {workload_step_post, JOB_STEPS_MAX / 2, 80},
                {workload_step_scan, JOB_STEPS_MAX / 10, 50}};
    struct random *random = &workload->random;
    uint32_t kind = random_below(random, COUNT_OF(jobs));
    int status = S_OK;
    if (random_chance(random, jobs[kind].lock_percent)) {
        status = workload_lock(workload, 1, 1U << SCOPE_CELLS);
        workload_begin(workload);
    }
    for (uint32_t steps = 1 + random_below(random, jobs[kind].steps_max);
         steps > 0 && workload->is_open && (status == S_OK || is_careless); steps--) {
        uint32_t choice = random_below(random, 100);
        if (choice < 25) {
            system_sleep_ms(1);
        }
        if (choice < 96) {
            status = jobs[kind].step(workload);
        } else if (choice < 98 && workload->level > 0) {
            status = workload_commit(workload, 0);
            if (status == S_OK) {
                workload_begin(workload);
            }
        } else {
            status = workload_step(workload);
        }
    }
    return status;
}

/* Makes a few steps of any kind, with pauses between them. */
static int workload_run_steps(struct workload *workload, bool is_careless)
{
    struct random *random = &workload->random;
    int status = S_OK;
    if (random_chance(random, workload->lock_percent)) {
        status = workload_lock_at_random(workload);
    }
    if (status == S_OK && random_chance(random, 55)) {
        workload_begin(workload);
    }
    for (uint32_t steps = 1 + random_below(random, STEPS_MAX);
         steps > 0 && (status == S_OK || is_careless); steps--) {
        workload_pause(workload);
        status = workload_step(workload);
    }
    return status;
}

bool workload_run_round(struct workload *workload)
{
    struct random *random = &workload->random;
    bool is_careless = random_chance(random, 40);
    workload->has_failed = false;
    workload->focus = 1U << workload_choose_bit(workload, workload->favourites);
    workload->focus |= 1U << workload_choose_bit(workload, workload->favourites);
    int status = workload->is_open ? S_OK : workload_open(workload);
    if (status == S_OK && random_chance(random, workload->job_percent)) {
        status = workload_run_job(workload, is_careless);
    } else if (status == S_OK) {
        status = workload_run_steps(workload, is_careless);
    }
    workload_pause(workload);
    if (workload->level > 0 && (status == S_OK || is_careless) && random_chance(random, 85)) {
        workload_commit(workload, 0);
    }
    if (workload->level > 0) {
        workload_roll_back(workload, 0);
    }
    if (workload->scopes != 0) {
        workload_unlock(workload, UINT32_MAX);
    }
    /* A session that an administrator has ended stays so until the database is closed. */
    if (workload->has_failed && workload->is_open && workload_read(workload, 0) == S_DAEMON) {
        workload_close(workload);
    }
    workload_pause(workload);
    return !workload->has_failed;
}

bool workload_fill(struct workload *workload)
{
    struct program *program = &workload->program;
    bool ok = workload->is_open || workload_open(workload) == S_OK;
    for (int cell = 0; ok && cell < HISTORY_CELLS; cell++) {
        int status =
            program->idb_put(program->base, "CELLS", 1, program->status, "@", (int[]){cell, 0});
        ok = status == S_OK || status == S_DUPL;
    }
    return ok;
}

bool workload_audit(struct workload *workload)
{
    struct program *program = &workload->program;
    /* The lock waits for the sessions of dead programs, whose commits may still be on the way. */
    bool ok =
        workload_open(workload) == S_OK && workload_lock(workload, 1, 1U << SCOPE_DATABASE) == S_OK;
    for (uint32_t variable = 0; ok && variable < HISTORY_VARIABLES; variable++) {
        ok = workload_read(workload, variable) == S_OK;
    }
    for (struct note note; ok && program->idb_get(program->base, "NOTES", 2, program->status, "@",
                                                  &note, NULL) == S_OK;) {
        const struct history_call found = {HISTORY_AUDIT, .variable = (uint32_t)note.topic,
                                           .value = note.id,
                                           .record = (uint32_t)program->status[3]};
        workload_end_call(workload, workload_start_call(workload, found), S_OK);
    }
    return ok && program->status[0] == S_EOF && workload_unlock(workload, UINT32_MAX) == S_OK;
}
