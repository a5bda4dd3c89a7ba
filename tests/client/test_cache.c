/*
 * The cache must be invisible. Twin programs, one with its cache off, make the same calls on twin
 * servers, and must be told the same. The server's metrics show that calls were really saved.
 */
#include "tests/support/cluster/cluster.h"
#include "tests/support/cluster/program.h"

enum {
    CACHED,
    PLAIN,
    TWINS
};
enum set {
    PARTS = 1,
    SITES,
    STAFF,
    MOVES,
    NOTES
};
enum {
    HTTP_PORT = 14,
    FIELDS = 5,
    KEYS = 40,
    OPENS = 2,
    JOB_ENTRIES = 6000
};

/*
 * Every item has four bytes. A set's first fields are its keys and indexes, and the last is plain.
 */
static const char schema[] =
    "BEGIN DATA BASE X; ITEMS: PART, P8; SITE, D; RANK, D; TAG, D; AMOUNT, D; PERSON, D;"
    "IITEMS: IX = TAG; SETS:"
    "N: PARTS, M (/0); E: PART (1), AMOUNT; N: SITES, A (/0); E: SITE (1);"
    "N: STAFF, M (/0); E: PERSON (0), TAG, AMOUNT; I: IX;"
    "N: MOVES, D (/0); E: PART (PARTS (RANK)), SITE (SITES), RANK, TAG, AMOUNT; I: IX;"
    "N: NOTES, D (/0); E: AMOUNT; END.";
static const int field_counts[] = {[PARTS] = 2, [SITES] = 1, [STAFF] = 3, [MOVES] = 5, [NOTES] = 1};
static const int field_items[][FIELDS] = {
    [PARTS] = {1, 5}, [SITES] = {2}, [STAFF] = {6, 4, 5}, [MOVES] = {1, 2, 3, 4, 5}, [NOTES] = {5}};

static const char job_schema[] =
    "BEGIN DATA BASE X; ITEMS: KEY, D; AMOUNT, D; TEXT, X400; SETS:"
    "N: HEADS, M (/0); E: KEY (1), AMOUNT, TEXT; N: LINES, D (/0); E: KEY (HEADS), AMOUNT; END.";

/* A program on each server, and their opens. */
struct twins {
    struct program programs[TWINS];
    int bases[TWINS][OPENS];
    int open; /* the one in use */
    int level;
    bool has_locks;
    int entries[NOTES + 1][FIELDS]; /* the last that each set has returned */
};

static struct cluster *clusters[TWINS];
static struct twins subject, other;
static struct random chance;

static int open_on(int twin, struct program *program, const char *database, int mode)
{
    char *name = memory_format_text("127.0.0.1:%d/%s", clusters[twin]->port, database);
    setenv("EQ_DBCACHE", twin == CACHED ? "1" : "Off", 1);
    int base = program->idb_open(name, "", mode, program->status);
    unsetenv("EQ_DBCACHE");
    assert_int_equal(program->status[0], S_OK);
    free(name);
    return base;
}

static int start(void **state)
{
    (void)state;
    for (int twin = TWINS - 1; twin >= 0; twin--) {
        struct cluster *cluster = cluster_create((struct cluster_options){.leave_stopped = true});
        clusters[twin] = cluster;
        assert_runs(cluster, "printf '[Server]\\nServiceHttp = 127.0.0.1:%d\\n' >>node1/eloqdb.cfg",
                    cluster->port + HTTP_PORT);
        cluster_start_all(cluster);
        cluster_add_database(cluster, "DB", "", schema);
    }
    cluster_add_database(clusters[CACHED], "JOB", "", job_schema);
    assert_runs(clusters[CACHED],
                "{ echo KEY,AMOUNT,TEXT; seq -f %%g,0,x %d; } | dbimport --csv -s - JOB HEADS && "
                "{ echo KEY,AMOUNT; seq -f %%g,1 %d; } | dbimport --csv -s - JOB LINES",
                JOB_ENTRIES, JOB_ENTRIES);
    return 0;
}

static int stop(void **state)
{
    (void)state;
    cluster_destroy(clusters[PLAIN]);
    cluster_destroy(clusters[CACHED]);
    return 0;
}

/* How many calls of the kinds that match the pattern the server has answered. */
static long count_calls(int twin, const char *pattern)
{
    assert_runs(
        clusters[twin],
        "curl -sS --noproxy '*' --max-time 20 127.0.0.1:%d/metrics | awk "
        "'/^eloquorum_call_duration_seconds_count.call=\"(%s)\"/ { n += $2 } END { print n + 0 }'",
        clusters[twin]->port + HTTP_PORT, pattern);
    return strtol(cluster_get_output(clusters[twin]), NULL, 10);
}

static int compare(const struct twins *twins)
{
    const int *cached = twins->programs[CACHED].status;
    const int *plain = twins->programs[PLAIN].status;
    for (int word = 0; word < 10; word++) {
        if (cached[word] != plain[word]) {
            fail_test("the cache shows: element %d of the status is %d instead of %d", word,
                      cached[word], plain[word]);
        }
    }
    return plain[0];
}

/* Makes a call in both twins. It can use `program`, `base` and `twin`. */
#define IN_BOTH(twins, call)                                                                       \
    for (int twin = 0; twin < TWINS || (compare(twins), false); twin++) {                          \
        struct program *program = &(twins)->programs[twin];                                        \
        int base = (twins)->bases[twin][(twins)->open];                                            \
        (void)base;                                                                                \
        program->call;                                                                             \
    }

/* A packed decimal has two ways to write a plus. */
static int draw_value(int item)
{
    uint32_t value = random_below(&chance, item == 3 ? 4 : KEYS);
    if (item == 1) {
        uint32_t sign = random_chance(&chance, 50) ? 0xc : 0xf;
        return (int)(value / 10 << 16 | (value % 10 << 4 | sign) << 24);
    }
    return (int)value;
}

static int get_at(struct twins *twins, int set, int mode, int argument)
{
    int entries[TWINS][FIELDS] = {0};
    struct idb_set_state states[TWINS];
    IN_BOTH(twins, idb_get(base, &set, mode, program->status, "@", entries[twin], &argument));
    int status = compare(twins);
    IN_BOTH(twins, idb_info(base, &set, IDB_INFO_SET_STATE, program->status, &states[twin]));
    if (memcmp(entries[CACHED], entries[PLAIN], sizeof entries[PLAIN]) != 0 ||
        states[CACHED].chain_length != states[PLAIN].chain_length) {
        fail_test("the cache shows: another entry or chain of set %d in mode %d", set, mode);
    }
    if (status == S_OK) {
        memcpy(twins->entries[set], entries[PLAIN], sizeof entries[PLAIN]);
    }
    return status;
}

static int get(struct twins *twins, int set, int mode)
{
    int argument = mode == 7 ? draw_value(field_items[set][0]) : (int)random_below(&chance, KEYS);
    return get_at(twins, set, mode, argument);
}

static void put(struct twins *twins, int set)
{
    int entry[FIELDS];
    for (int field = 0; field < field_counts[set]; field++) {
        entry[field] = draw_value(field_items[set][field]);
    }
    IN_BOTH(twins, idb_put(base, &set, 1, program->status, "@", entry));
}

static void update(struct twins *twins, int set, uint32_t key_percent)
{
    int field = field_counts[set] - 1;
    if (random_chance(&chance, key_percent)) {
        field = (int)random_below(&chance, (uint32_t)field_counts[set]);
    }
    int mode = 1 + (int)random_below(&chance, 2);
    const int items[] = {1, field_items[set][field]};
    int entry[FIELDS] = {0};
    bool is_partial = random_chance(&chance, 40);
    if (!is_partial) {
        memcpy(entry, twins->entries[set], sizeof entry);
    }
    entry[field] = draw_value(items[1]);
    if (is_partial) {
        IN_BOTH(twins, idb_update_items(base, &set, mode, program->status, items, entry));
    } else {
        IN_BOTH(twins, idb_update(base, &set, mode, program->status, "@", entry));
    }
}

static void find(struct twins *twins, int set)
{
    int item = 1 + (int)random_below(&chance, 2);
    const int argument[] = {sizeof(int), draw_value(item)};
    if (set == MOVES && random_chance(&chance, 70)) {
        IN_BOTH(twins, idb_find(base, &set, 1, program->status, &item, &argument[1]));
    } else {
        const int lowest[] = {sizeof(int), (int)random_below(&chance, 5)};
        IN_BOTH(twins, idb_find(base, &set, 2, program->status, "IX", lowest));
    }
}

static void begin(struct twins *twins)
{
    IN_BOTH(twins, idb_begin("", 1, program->status));
    twins->level += compare(twins) == S_OK;
}

static void end(struct twins *twins)
{
    if (random_chance(&chance, 50)) {
        IN_BOTH(twins, idb_commit(1, program->status));
    } else {
        IN_BOTH(twins, idb_rollback(0, 1, program->status));
    }
    twins->level -= compare(twins) == S_OK;
}

static void lock(struct twins *twins, int set)
{
    int mode = random_chance(&chance, 50) ? 1 : 3;
    IN_BOTH(twins, idb_lock(base, &set, mode, program->status));
    twins->has_locks = true;
}

static void unlock(struct twins *twins)
{
    int open = twins->open;
    for (twins->open = 0; twins->open < OPENS; twins->open++) {
        IN_BOTH(twins, idb_unlock(base, NULL, 1, program->status));
    }
    twins->open = open;
    twins->has_locks = false;
}

static int draw_set(void)
{
    return PARTS + (int)random_below(&chance, NOTES);
}

static void write_somehow(struct twins *twins, int set)
{
    uint32_t choice = random_below(&chance, 10);
    if (choice < 3) {
        put(twins, set);
        return;
    }
    get(twins, set, 4);
    if (choice < 7) {
        update(twins, set, 60);
    } else {
        IN_BOTH(twins, idb_delete(base, &set, 1, program->status));
    }
}

static void reopen(struct twins *twins, int open)
{
    for (int twin = 0; twin < TWINS; twin++) {
        struct program *program = &twins->programs[twin];
        program->idb_close(twins->bases[twin][open], NULL, 1, program->status);
        twins->bases[twin][open] = open_on(twin, program, "DB", 1);
    }
}

/* Does something that a cache of the set might overlook. */
static void disturb(int set)
{
    uint32_t choice = random_below(&chance, 20);
    int related = set == SITES ? MOVES : set;
    if (choice < 5) {
        write_somehow(&subject, related);
    } else if (choice < 8) {
        subject.open = !subject.open;
        write_somehow(&subject, related);
        subject.open = !subject.open;
    } else if (choice < 11 && subject.level == 0 && !subject.has_locks) {
        write_somehow(&other, related);
        unlock(&subject); /* Without a lease, rows that were read ahead may be stale until here. */
    } else if (choice < 12 && subject.level < 3) {
        begin(&subject);
    } else if (choice < 14) {
        end(&subject);
    } else if (choice < 15) {
        unlock(&subject);
    } else if (choice < 16) {
        IN_BOTH(&subject, idb_close(base, &set, 3, program->status));
    } else if (choice < 17) {
        reopen(&subject, !subject.open);
        subject.open = !subject.open;
    } else {
        get(&subject, choice < 18 ? draw_set() : set, choice < 19 ? 1 : 4);
    }
}

static void run_round(void)
{
    static const int modes[] = {7, 7, 7, 4, 4, 2, 2, 3, 5, 6, 15};
    int set = draw_set();
    int mode = modes[random_below(&chance, COUNT_OF(modes))];
    uint32_t update_percent = 0;
    if (random_chance(&chance, 50)) {
        lock(&subject, set);
        update_percent = 80;
    }
    if (subject.level == 0 && (update_percent > 0 || random_chance(&chance, 50))) {
        begin(&subject);
    }
    uint32_t disturb_percent = random_chance(&chance, 50) ? 4 : 15;
    for (uint32_t left = random_below(&chance, 150); left > 0; left--) {
        int status = get(&subject, set, mode);
        if (status == S_EOF && mode < 4) {
            IN_BOTH(&subject, idb_close(base, &set, 3, program->status));
        } else if (status != S_OK && mode != 4 && mode != 7) {
            find(&subject, set);
        }
        while (subject.level > 0 && random_chance(&chance, update_percent)) {
            update(&subject, set, 4);
            if (random_chance(&chance, 90)) {
                break;
            }
        }
        if (random_chance(&chance, disturb_percent)) {
            disturb(set);
        }
    }
    unlock(&subject);
    while (subject.level > 0) {
        end(&subject);
    }
}

static void start_twins(struct twins *twins)
{
    *twins = (struct twins){0};
    for (int twin = 0; twin < TWINS; twin++) {
        twins->programs[twin] = program_start(NULL, 0);
        for (int open = 0; open < OPENS; open++) {
            twins->bases[twin][open] = open_on(twin, &twins->programs[twin], "DB", 1);
        }
    }
}

static int start_programs(void **state)
{
    (void)state;
    start_twins(&subject);
    start_twins(&other);
    return 0;
}

static int stop_programs(void **state)
{
    (void)state;
    for (int twin = 0; twin < TWINS; twin++) {
        subject.programs[twin].idb_exit();
        other.programs[twin].idb_exit();
    }
    return 0;
}

TEST(test_a_program_that_caches_is_told_the_same)
{
    chance = random_start();
    begin(&other);
    for (int i = 0; i < 8 * KEYS; i++) {
        put(&other, i < KEYS ? PARTS : draw_set());
    }
    IN_BOTH(&other, idb_commit(1, program->status));
    for (int round = 0; round < 300; round++) {
        run_round();
    }
    for (int set = PARTS; set <= NOTES; set++) {
        IN_BOTH(&other, idb_close(base, &set, 3, program->status));
        while (get(&other, set, 2) == S_OK) {
        }
    }
    assert_true(count_calls(CACHED, "get|count") < count_calls(PLAIN, "get"));
    assert_true(count_calls(CACHED, "update_batch") > 0);
    assert_int_equal(count_calls(PLAIN, "update_batch|count"), 0);
}

/* Reads one entry so often that it is cached. */
static void warm_up(int set, int mode, int argument)
{
    for (int i = 0; i < 24; i++) {
        assert_int_equal(get_at(&subject, set, mode, argument), S_OK);
    }
}

/* Adds a move at this site, and returns its record number. */
static int put_move(struct twins *twins, int site)
{
    const int entry[FIELDS] = {0x0c000000, site};
    IN_BOTH(twins, idb_put(base, "PARTS", 1, program->status, "@", entry));
    IN_BOTH(twins, idb_put(base, "MOVES", 1, program->status, "@", entry));
    assert_int_equal(compare(twins), S_OK);
    return twins->programs[PLAIN].status[3];
}

/* The script runs several times, since a lease may happen to run out at the wrong moment. */
static void repeat(void (*script)(int site), int first_site)
{
    for (int round = 0; round < 5; round++) {
        script(first_site + 2 * round);
    }
}

static void commit_the_end_of_a_site(int site)
{
    int record = put_move(&subject, site);
    begin(&other);
    put_move(&other, site);
    begin(&subject);
    get_at(&subject, MOVES, 4, record);
    IN_BOTH(&subject, idb_delete(base, "MOVES", 1, program->status));
    IN_BOTH(&other, idb_rollback(0, 1, program->status));
    warm_up(SITES, 7, site);
    IN_BOTH(&subject, idb_commit(1, program->status));
    assert_int_equal(get_at(&subject, SITES, 7, site), S_NOREC);
}

TEST(test_a_commit_can_drop_a_cached_automatic_master_entry)
{
    repeat(commit_the_end_of_a_site, 100);
}

static void move_back_unknowingly(int site)
{
    int records[] = {put_move(&subject, site), put_move(&subject, site)};
    warm_up(MOVES, 4, records[0]);
    get_at(&subject, MOVES, 4, records[1]);
    get_at(&other, MOVES, 4, records[1]);
    other.entries[MOVES][1] = site + 1;
    IN_BOTH(&other, idb_update(base, "MOVES", 2, program->status, "@", other.entries[MOVES]));
    warm_up(SITES, 7, site + 1);
    IN_BOTH(&subject, idb_update(base, "MOVES", 2, program->status, "@", subject.entries[MOVES]));
    /* The first get goes to the server if the lease was a short one. */
    for (int i = 0; i < 4; i++) {
        assert_int_equal(get_at(&subject, SITES, 7, site + 1), S_NOREC);
    }
}

TEST(test_an_update_may_change_a_key_that_it_has_left_as_it_read_it)
{
    repeat(move_back_unknowingly, 200);
}

static void update_after_an_unlock(int site)
{
    int record = put_move(&subject, site);
    IN_BOTH(&subject, idb_lock(base, "MOVES", 3, program->status));
    warm_up(MOVES, 4, record);
    unlock(&subject);
    IN_BOTH(&other, idb_lock(base, "MOVES", 3, program->status));
    begin(&subject);
    IN_BOTH(&subject, idb_put(base, "NOTES", 1, program->status, "@", &site));
    IN_BOTH(&subject, idb_update(base, "MOVES", 1, program->status, "@", subject.entries[MOVES]));
    assert_int_equal(compare(&subject), S_WRITE_LOCKED);
    IN_BOTH(&subject, idb_rollback(0, 1, program->status));
    unlock(&other);
}

TEST(test_an_unlock_ends_write_behind)
{
    repeat(update_after_an_unlock, 300);
}

static void roll_back_what_a_later_open_has_read(int site)
{
    begin(&subject);
    put_move(&subject, site);
    subject.open = !subject.open;
    reopen(&subject, subject.open);
    warm_up(SITES, 7, site);
    IN_BOTH(&subject, idb_rollback(0, 1, program->status));
    assert_int_equal(get_at(&subject, SITES, 7, site), S_NOREC);
}

TEST(test_a_rollback_reaches_an_open_that_is_younger_than_the_write)
{
    repeat(roll_back_what_a_later_open_has_read, 400);
}

struct head {
    int key;
    int amount;
    char text[400];
};

/*
 * Adds each line's amount to its head, and raises the line's. Returns the sum of the new amounts.
 */
static long post(struct program *program, int base, bool writes)
{
    int *status = program->status;
    assert_int_equal(program->idb_close(base, "LINES", 3, status), S_OK);
    long sum = 0;
    struct head head;
    for (int line[2]; program->idb_get(base, "LINES", 2, status, "@", line, NULL) == S_OK;) {
        assert_int_equal(program->idb_get(base, "HEADS", 7, status, "@", &head, line), S_OK);
        assert_int_equal(head.key, line[0]);
        if (writes) {
            head.amount += line[1]++;
            assert_int_equal(program->idb_update(base, "HEADS", 1, status, "@", &head), S_OK);
            assert_int_equal(program->idb_update(base, "LINES", 1, status, "@", line), S_OK);
        }
        sum += head.amount + line[1];
        assert_int_equal(program->idb_get(base, "HEADS", 7, status, "@", &head, &(int){-line[0]}),
                         S_NOREC);
    }
    assert_int_equal(status[0], S_EOF);
    return sum;
}

TEST(test_a_job_needs_few_round_trips)
{
    struct program program = program_start(NULL, 0);
    int base = open_on(CACHED, &program, "JOB", 1);
    long before = count_calls(CACHED, "get|count|update|update_batch");
    long sum = post(&program, base, false);
    assert_int_equal(program.idb_lock(base, NULL, 1, program.status), S_OK);
    assert_int_equal(program.idb_begin("", 1, program.status), S_OK);
    assert_int_equal(post(&program, base, true), sum + 2L * JOB_ENTRIES);
    assert_int_equal(program.idb_commit(1, program.status), S_OK);
    assert_int_equal(program.idb_unlock(base, NULL, 1, program.status), S_OK);
    /* Without the cache, these were eight calls for each line. */
    assert_in_range(count_calls(CACHED, "get|count|update|update_batch") - before, 1, JOB_ENTRIES);
    program.idb_exit();
    base = open_on(CACHED, &program, "JOB", 3);
    assert_int_equal(post(&program, base, false), sum + 2L * JOB_ENTRIES);
    program.idb_exit();
}

TEST(test_the_cache_stays_within_its_memory)
{
    struct program program = program_start(NULL, 0);
    setenv("EQ_DBCACHEMB", "many", 1);
    program.idb_open("JOB", "", 1, program.status);
    assert_int_equal(program.status[0], S_DAEMON);
    assert_int_equal(program.status[9], S_DAEMON_CACHE_SIZE);
    /* The heads take 2.5 MB, so a second pass cannot find them all in the cache. */
    setenv("EQ_DBCACHEMB", "2", 1);
    int base = open_on(CACHED, &program, "JOB", 1);
    unsetenv("EQ_DBCACHEMB");
    struct head head;
    long before = 0;
    for (int i = 0; i < 2 * JOB_ENTRIES; i++) {
        before = i == JOB_ENTRIES ? count_calls(CACHED, "get") : before;
        int key = 1 + i % JOB_ENTRIES;
        assert_int_equal(program.idb_get(base, "HEADS", 7, program.status, "@", &head, &key), S_OK);
        assert_int_equal(head.key, key);
    }
    if (count_calls(CACHED, "get") - before < JOB_ENTRIES / 6) {
        fail_test("the cache has outgrown its limit");
    }
    program.idb_exit();
}

#define WITH_PROGRAMS(test) cmocka_unit_test_setup_teardown(test, start_programs, stop_programs)

int main(void)
{
    const struct CMUnitTest tests[] = {
        WITH_PROGRAMS(test_a_program_that_caches_is_told_the_same),
        WITH_PROGRAMS(test_a_commit_can_drop_a_cached_automatic_master_entry),
        WITH_PROGRAMS(test_an_update_may_change_a_key_that_it_has_left_as_it_read_it),
        WITH_PROGRAMS(test_an_unlock_ends_write_behind),
        WITH_PROGRAMS(test_a_rollback_reaches_an_open_that_is_younger_than_the_write),
        cmocka_unit_test(test_a_job_needs_few_round_trips),
        cmocka_unit_test(test_the_cache_stays_within_its_memory),
    };
    return cmocka_run_group_tests(tests, start, stop);
}
