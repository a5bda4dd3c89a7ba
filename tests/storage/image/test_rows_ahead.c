/* The rows that the server reads ahead, against single gets on random data. */
#include "common/protocol/rows.h"
#include "storage/image/decide/read.h"
#include "storage/image/decide/read_ahead.h"
#include "tests/support/fakes/pair_session.h"

/* The long items make small trees of several levels. */
static const char schema[] =
    "BEGIN DATA BASE X; ITEMS: OWNER, X4; KIND, X120; RANK, X4; PLAIN, X4; FILLER, 20X200; MORE, "
    "X200;"
    "IITEMS: BY-RANK = RANK; SETS: N: OWNERS, A (/0); E: OWNER (1); N: KINDS, A (/0); E: KIND (1);"
    "N: NOTES, D (/0); E: OWNER (OWNERS), RANK, KIND (KINDS (RANK)), PLAIN; I: BY-RANK;"
    "N: LARGE, D (/0); E: RANK, FILLER, MORE; I: BY-RANK; END.";

enum {
    OWNERS,
    KINDS,
    NOTES,
    LARGE,
    KIND_BYTES = 120,
    NOTE_BYTES = 132,
    LARGE_BYTES = 4204,
    NOTE_COUNT = 700
};

struct world {
    struct pair_session session;
    struct random random;
    uint64_t needs_lsn;   /* the highest that a read has had */
    struct buffer cursor; /* from the last row */
};

static void start(struct world *world, size_t cache_bytes)
{
    *world = (struct world){.session = pair_session_begin(pair_create(4096, cache_bytes)),
                            .random = random_start()};
    pair_session_add_database(&world->session, schema);
}

static void stop(struct world *world)
{
    buffer_free(&world->cursor);
    pair_destroy(world->session.pair);
}

/* One chain on each path is long, and some keys end in the highest byte. */
static struct bytes draw_note(struct random *random, uint8_t note[NOTE_BYTES])
{
    static const uint8_t letters[] = {0, 'A', 'B', 'C', UINT8_MAX};
    memset(note, UINT8_MAX, NOTE_BYTES);
    for (size_t i = random_chance(random, 45) ? 4 : 0; i < 8; i++) {
        note[i] = letters[random_below(random, COUNT_OF(letters))];
    }
    note[8 + random_below(random, 3) * 8] = (uint8_t)(UINT8_MAX - random_below(random, 3));
    return bytes_make(note, NOTE_BYTES);
}

static const Client__Reply *send_read(struct world *world, Client__Call call)
{
    struct pair *pair = world->session.pair;
    call.sequence = ++world->session.sequence;
    call.level = world->session.level;
    call.cursor = message_make_bytes(buffer_view(&world->cursor));
    struct buffer wire = {0};
    message_append(&wire, &call.base);
    struct image_decision decision =
        pair_decide(pair, world->session.id, pair_receive(pair, buffer_view(&wire)));
    buffer_free(&wire);
    world->needs_lsn = MAX(world->needs_lsn, decision.needs_lsn);
    const Client__Reply *reply = pair_accept(pair, decision);
    if (reply->n_rows > 0) {
        buffer_assign(&world->cursor, message_get_bytes(reply->rows[0]->cursor));
    }
    return reply;
}

static Client__Call make_get(uint32_t set, int32_t mode)
{
    Client__Call call = pair_session_make_call(CLIENT__OPERATION__GET, (struct bytes){0});
    call.set = set;
    call.mode = mode;
    return call;
}

/* Deletes or updates a random note, or adds one in the place of a deleted one. */
static void change_note(struct world *world, bool only_updates)
{
    uint8_t note[NOTE_BYTES] = {0};
    Client__Call call = make_get(NOTES, GET_DIRECTED);
    call.record = 1 + random_below(&world->random, NOTE_COUNT);
    world->cursor.size = 0;
    const Client__Reply *reply = send_read(world, call);
    if (reply->status != S_OK && only_updates) {
        return;
    }
    if (reply->status != S_OK) {
        assert_int_equal(pair_session_put(&world->session, NOTES, draw_note(&world->random, note)),
                         S_OK);
        return;
    }
    bytes_copy(note, message_get_bytes(reply->rows[0]->entry));
    note[NOTE_BYTES - 1]++;
    bool deletes = !only_updates && random_chance(&world->random, 50);
    call = pair_session_make_call(deletes ? CLIENT__OPERATION__DELETE : CLIENT__OPERATION__UPDATE,
                                  bytes_make(note, deletes ? 0 : sizeof note));
    call.set = NOTES;
    call.cursor = message_make_bytes(buffer_view(&world->cursor));
    assert_int_equal(pair_session_send(&world->session, call)->status, S_OK);
}

/* Moves to a random chain, or to a random range or pattern on a path or the index. */
static void find_notes(struct world *world)
{
    struct random *random = &world->random;
    uint8_t note[NOTE_BYTES];
    draw_note(random, note);
    Client__Call call = pair_session_make_call(CLIENT__OPERATION__FIND, bytes_make(note, 4));
    call.set = NOTES;
    call.order = CLIENT__ORDER__PATH;
    call.path = random_below(random, 2);
    if (call.path == 1) {
        call.argument = message_make_bytes(bytes_make(note + 8, KIND_BYTES));
    }
    Client__Condition condition = CLIENT__CONDITION__INIT;
    Client__Condition *conditions[] = {&condition};
    if (random_chance(random, 60)) {
        call.mode = 7;
        call.n_conditions = 1;
        call.conditions = conditions;
        condition.relation = random_below(random, CLIENT__RELATION__MATCHING + 1);
        condition.value = message_make_bytes(bytes_make(note + 4, 1));
        if (condition.relation == CLIENT__RELATION__MATCHING) {
            condition.value = message_make_bytes(bytes_make("?A*", 3));
        }
        if (random_chance(random, 50)) {
            call.order = CLIENT__ORDER__INDEX;
            call.path = 0;
        }
    }
    int32_t status = send_read(world, call)->status;
    assert_true(status == S_OK || status == S_NOREC);
}

/* Reads ahead, then reads the same rows singly. Returns how many rows were read ahead. */
static size_t compare_with_gets(struct world *world, Client__Call get, uint32_t count,
                                bool compares_stamps)
{
    struct buffer start = {0};
    struct buffer ahead = {0};
    struct buffer single = {0};
    buffer_assign(&start, buffer_view(&world->cursor));
    Client__Call call = get;
    call.read_ahead = count;
    world->needs_lsn = 0;
    const Client__Reply *reply = send_read(world, call);
    uint64_t needs_lsn = world->needs_lsn;
    int32_t status = reply->status;
    int32_t end_status = reply->ahead_status;
    buffer_assign(&ahead, message_get_bytes(reply->ahead));
    buffer_assign(&world->cursor, buffer_view(&start));
    world->needs_lsn = 0;
    assert_int_equal(send_read(world, get)->status, status);
    size_t done = 0;
    for (; single.size < ahead.size; done++) {
        reply = send_read(world, get);
        if (reply->status != S_OK) {
            break; /* The comparison then fails. */
        }
        rows_append(&single, reply->rows[0]);
    }
    if (!bytes_equal(buffer_view(&single), buffer_view(&ahead))) {
        fail_test("the rows of set %u in mode %d differ from single gets", get.set, get.mode);
    }
    if (end_status != S_OK) {
        assert_int_equal(send_read(world, get)->status, end_status);
    }
    /* A batch that a limit has cut short may have looked at rows that it does not return. */
    bool is_cut_short = status == S_OK && end_status == S_OK && done < count;
    if (compares_stamps) {
        assert_true(!is_cut_short || ahead.size >= ROWS_AHEAD_FEW_BYTES);
        if (is_cut_short ? needs_lsn < world->needs_lsn : needs_lsn != world->needs_lsn) {
            fail_test("the rows in mode %d wait for another commit than single gets", get.mode);
        }
    }
    buffer_free(&start);
    buffer_free(&ahead);
    buffer_free(&single);
    return done;
}

static size_t compare_at_random(struct world *world)
{
    static const int32_t modes[] = {GET_SERIAL,  GET_SERIAL_BACKWARD,
                                    GET_CHAINED, GET_CHAINED_BACKWARD,
                                    GET_INDEXED, GET_INDEXED_BACKWARD};
    struct random *random = &world->random;
    Client__Call get = make_get(NOTES, modes[random_below(random, COUNT_OF(modes))]);
    world->cursor.size = 0;
    if (random_chance(random, 10)) {
        get = make_get(OWNERS, modes[random_below(random, 2)]);
    } else if (get.mode >= GET_INDEXED || random_chance(random, 70)) {
        find_notes(world);
    }
    if (get.mode <= GET_SERIAL_BACKWARD || random_chance(random, 30)) {
        Client__Call directed = make_get(get.set, GET_DIRECTED);
        directed.record = 1 + random_below(random, NOTE_COUNT);
        send_read(world, directed);
    }
    uint32_t count = 1 + random_below(random, random_chance(random, 70) ? 10 : 140);
    return compare_with_gets(world, get, count, true);
}

TEST(test_rows_and_stamps_are_those_of_single_gets)
{
    struct world world;
    start(&world, 4 * 1024 * 1024);
    for (int i = 0; i < NOTE_COUNT; i++) {
        uint8_t note[NOTE_BYTES];
        assert_int_equal(pair_session_put(&world.session, NOTES, draw_note(&world.random, note)),
                         S_OK);
    }
    world.cursor.size = 0;
    Client__Call find =
        pair_session_make_call(CLIENT__OPERATION__FIND, bytes_make("\xff\xff\xff\xff", 4));
    find.set = NOTES;
    find.order = CLIENT__ORDER__PATH;
    uint32_t length = send_read(&world, find)->rows[0]->count;
    assert_int_equal(compare_with_gets(&world, make_get(NOTES, GET_CHAINED), 1000, true),
                     length - 1);
    size_t rows = 0;
    for (int i = 0; i < 250; i++) {
        change_note(&world, false);
        rows += compare_at_random(&world);
    }
    world.session.level = 1;
    for (int i = 0; i < 80; i++) {
        /* At first, only the entries have pending writes, and the chains have none. */
        change_note(&world, i < 20);
        rows += compare_at_random(&world);
    }
    assert_true(rows > 1000);
    stop(&world);
}

TEST(test_reading_ahead_stops_after_a_few_page_reads)
{
    struct world world;
    start(&world, 0);
    for (int i = 0; i < 300; i++) {
        uint8_t entry[LARGE_BYTES] = {0};
        random_fill(&world.random, entry, 16);
        assert_int_equal(pair_session_put(&world.session, LARGE, bytes_make(entry, sizeof entry)),
                         S_OK);
    }
    Client__Call find = pair_session_make_call(CLIENT__OPERATION__FIND, (struct bytes){0});
    find.set = LARGE;
    find.mode = 7;
    find.order = CLIENT__ORDER__INDEX;
    assert_int_equal(send_read(&world, find)->status, S_OK);
    static const int32_t modes[] = {GET_CHAINED, GET_SERIAL};
    for (size_t i = 0; i < COUNT_OF(modes); i++) {
        size_t rows = compare_with_gets(&world, make_get(LARGE, modes[i]), ROWS_AHEAD_MAX, false);
        /* Each entry has a page of its own, and a reply has room for 120 of them. */
        if (rows < READ_AHEAD_PAGE_READS / 2 || rows > 110) {
            fail_test("%zu rows were read ahead from the disk", rows);
        }
        world.cursor.size = 0;
    }
    stop(&world);
}

/* Reads on with a long get, which may have been read in advance. */
static void check_next_batch(struct world *world)
{
    compare_with_gets(world, make_get(LARGE, GET_SERIAL), ROWS_AHEAD_MAX, true);
}

/* Makes the first get of a long serial read, and lets the server read the second in advance. */
static uint32_t start_long_read(struct world *world)
{
    Client__Call get = make_get(LARGE, GET_SERIAL);
    get.read_ahead = ROWS_AHEAD_MAX;
    world->cursor.size = 0;
    struct bytes rest = message_get_bytes(send_read(world, get)->ahead);
    Client__Row last = CLIENT__ROW__INIT;
    while (rows_take(&rest, &last)) {
    }
    buffer_assign(&world->cursor, message_get_bytes(last.cursor));
    image_read_in_advance(world->session.pair->leader.image, world->session.pair->call_context);
    return last.record;
}

static void delete_large(struct world *world, uint32_t record)
{
    struct buffer place = world->cursor;
    world->cursor = (struct buffer){0};
    Client__Call call = make_get(LARGE, GET_DIRECTED);
    call.record = record;
    assert_int_equal(send_read(world, call)->status, S_OK);
    call = pair_session_make_call(CLIENT__OPERATION__DELETE, (struct bytes){0});
    call.set = LARGE;
    call.cursor = message_make_bytes(buffer_view(&world->cursor));
    assert_int_equal(pair_session_send(&world->session, call)->status, S_OK);
    buffer_free(&world->cursor);
    world->cursor = place;
}

TEST(test_rows_that_were_read_in_advance_are_current)
{
    struct world world;
    start(&world, 8 * 1024 * 1024);
    for (int i = 0; i < 200; i++) {
        uint8_t entry[LARGE_BYTES] = {0};
        random_fill(&world.random, entry, 16);
        assert_int_equal(pair_session_put(&world.session, LARGE, bytes_make(entry, sizeof entry)),
                         S_OK);
    }
    start_long_read(&world);
    check_next_batch(&world);
    start_long_read(&world);
    send_read(&world, make_get(LARGE, GET_SERIAL));
    check_next_batch(&world);
    delete_large(&world, start_long_read(&world) + 5);
    check_next_batch(&world);
    uint32_t record = start_long_read(&world);
    world.session.level = 1;
    delete_large(&world, record + 9);
    check_next_batch(&world);
    stop(&world);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(test_rows_and_stamps_are_those_of_single_gets),
        cmocka_unit_test(test_rows_that_were_read_in_advance_are_current),
        cmocka_unit_test(test_reading_ahead_stops_after_a_few_page_reads)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
