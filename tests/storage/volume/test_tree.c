/* B+trees against a sorted array. */
#include "tests/support/fakes/fake_volumes.h"

enum {
    TREES = 3,
    KEYS = 1500
};

/* Keys and values follow from numbers, so the model is one version for each key; 0 is absent. */
struct model {
    uint32_t versions[TREES][KEYS];
};

struct world {
    struct fake_disk *disk;
    struct volume *volume;
    struct random random;
    struct model now;
    struct model begun;
    struct model durable;
    uint32_t version;
};

/* Ascending in `number`. Tree 1 has long keys that differ late, which makes it deep. */
static struct bytes make_key(uint32_t tree, uint32_t number, uint8_t key[TREE_KEY_MAX_BYTES])
{
    size_t prefix = tree == 1 ? TREE_KEY_MAX_BYTES - 40 : 0;
    memset(key, 'k', prefix + 40);
    bytes_store_be32(key + prefix, number);
    return bytes_make(key, prefix + 4 + number % 37);
}

static struct bytes make_value(uint32_t tree, uint32_t version, struct tree_value *value)
{
    struct random random = {version};
    uint32_t limit = tree == 2 && random_chance(&random, 30) ? TREE_VALUE_MAX_BYTES + 1 : 120;
    value->size = version % 50 == 0 ? limit - 1 : random_below(&random, limit);
    random_fill(&random, value->data, value->size);
    return tree_view_value(value);
}

static int model_step(const uint32_t *versions, int from, int direction)
{
    while (from >= 0 && from < KEYS && versions[from] == 0) {
        from += direction;
    }
    return from >= 0 && from < KEYS ? from : -1;
}

static void check_scan(struct world *world, uint32_t tree, int start, enum tree_bound bound,
                       int steps)
{
    const uint32_t *versions = world->now.versions[tree];
    int direction = tree_get_direction(bound);
    int expected = model_step(
        versions, start + (bound == TREE_AFTER || bound == TREE_BEFORE ? direction : 0), direction);
    uint8_t key[TREE_KEY_MAX_BYTES];
    struct tree_value value;
    struct tree_cursor cursor;
    tree_seek(&cursor, world->volume, tree + 1, make_key(tree, start, key), bound);
    for (; steps > 0 && expected >= 0; steps--) {
        assert_true(cursor.valid);
        assert_true(bytes_equal(cursor.key, make_key(tree, expected, key)));
        assert_true(bytes_equal(cursor.value, make_value(tree, versions[expected], &value)));
        tree_step(&cursor, direction);
        expected = model_step(versions, expected + direction, direction);
    }
    assert_int_equal(cursor.valid, expected >= 0);
    tree_close_cursor(&cursor);
}

static void check_all(struct world *world)
{
    for (uint32_t tree = 0; tree < TREES; tree++) {
        check_scan(world, tree, 0, TREE_AT_OR_AFTER, KEYS);
        check_scan(world, tree, KEYS - 1, TREE_AT_OR_BEFORE, KEYS);
    }
    assert_null(volume_get_failure(world->volume));
}

static void change(struct world *world, uint32_t tree, uint32_t number, bool put)
{
    uint8_t key[TREE_KEY_MAX_BYTES];
    struct tree_value value;
    world->now.versions[tree][number] = put ? ++world->version : 0;
    if (put) {
        tree_put(world->volume, tree + 1, make_key(tree, number, key),
                 make_value(tree, world->version, &value));
    } else {
        tree_delete(world->volume, tree + 1, make_key(tree, number, key));
    }
}

static void check_get(struct world *world, uint32_t tree, uint32_t number)
{
    uint8_t key[TREE_KEY_MAX_BYTES];
    struct tree_value found;
    struct tree_value expected;
    uint32_t version = world->now.versions[tree][number];
    assert_int_equal(tree_get(world->volume, tree + 1, make_key(tree, number, key), &found),
                     version != 0);
    assert_true(version == 0 ||
                bytes_equal(tree_view_value(&found), make_value(tree, version, &expected)));
}

/* Returns how many were read at their spots. With so small a cache, some leaves go in between. */
static uint32_t check_spots(struct world *world, uint32_t tree)
{
    enum {
        COUNT = 40
    };
    uint8_t room[COUNT][TREE_KEY_MAX_BYTES];
    uint32_t numbers[COUNT];
    struct bytes keys[COUNT];
    struct tree_spot spots[COUNT];
    for (size_t i = 0; i < COUNT; i++) {
        numbers[i] = random_below(&world->random, KEYS);
        keys[i] = make_key(tree, numbers[i], room[i]);
    }
    tree_locate(world->volume, tree + 1, keys, COUNT, spots);
    tree_prefetch(world->volume, (tree + 1) % TREES + 1, keys, COUNT);
    uint32_t known = 0;
    for (size_t i = 0; i < COUNT; i++) {
        struct page_cell cell;
        struct tree_value expected;
        uint32_t version = world->now.versions[tree][numbers[i]];
        if (spots[i].leaf) {
            assert_true(version != 0);
            assert_true(bytes_equal(page_get_key(spots[i].leaf, spots[i].slot), keys[i]));
            known++;
        }
        if (tree_peek(spots[i], 0, &cell)) {
            assert_true(bytes_equal(cell.value, make_value(tree, version, &expected)));
        }
        assert_true(!tree_peek(spots[i], -1, &cell) || bytes_compare(cell.key, keys[i]) < 0);
        assert_true(!tree_peek(spots[i], 1, &cell) || bytes_compare(cell.key, keys[i]) > 0);
    }
    for (size_t i = 0; i < COUNT; i++) {
        check_get(world, (tree + 1) % TREES, numbers[i]);
    }
    return known;
}

/* One job at a time, with changes between its preparation and its end. */
static void advance_checkpoint(struct world *world, struct checkpoint **job)
{
    if (*job) {
        checkpoint_run_job(*job);
        checkpoint_finish_job(world->volume);
        world->durable = checkpoint_is_active(world->volume) ? world->durable : world->begun;
    } else if (checkpoint_begin(world->volume)) {
        world->begun = world->now;
        checkpoint_confirm(world->volume, world->version);
    }
    *job = checkpoint_prepare_job(world->volume);
}

static void open_world(struct world *world, uint32_t volumes, uint32_t maximum_pages)
{
    struct error error;
    *world = (struct world){.disk = fake_disk_create(), .random = random_start()};
    fake_volumes_create(world->disk, volumes, maximum_pages);
    assert_ok(world->volume = fake_volumes_open(world->disk, volumes, &error));
}

static void close_world(struct world *world)
{
    volume_close(world->volume);
    fake_disk_destroy(world->disk);
}

static void go_back_to_checkpoint(struct world *world, struct checkpoint **job)
{
    if (*job) {
        checkpoint_run_job(*job);
        checkpoint_finish_job(world->volume);
        world->durable = checkpoint_is_active(world->volume) ? world->durable : world->begun;
        *job = NULL;
    }
    struct error error;
    if (random_chance(&world->random, 50)) {
        volume_revert(world->volume);
    } else {
        volume_close(world->volume);
        fake_disk_lose_power(world->disk, &world->random);
        assert_ok(world->volume = fake_volumes_open(world->disk, 4, &error));
    }
    world->now = world->durable;
    check_all(world);
}

TEST(test_random_operations_match_the_model)
{
    struct world world;
    open_world(&world, 4, VOLUME_PAGES_MAX);
    struct random *random = &world.random;
    struct checkpoint *job = NULL;
    uint32_t spots = 0;
    for (uint32_t step = 1; step <= 60000; step++) {
        uint32_t tree = random_below(random, TREES);
        uint32_t number = random_below(random, KEYS);
        uint32_t kind = random_below(random, 100);
        bool growing = step / 15000 % 2 == 0;
        if (kind < 75) {
            change(&world, tree, number, random_chance(random, growing ? 85 : 8));
        } else if (kind < 87) {
            check_get(&world, tree, number);
        } else if (kind < 99) {
            check_scan(&world, tree, (int)number, random_below(random, 4), 8);
        } else {
            advance_checkpoint(&world, &job);
            spots += check_spots(&world, tree);
        }
        if (step % 3500 == 0) {
            check_all(&world);
            go_back_to_checkpoint(&world, &job);
        }
    }
    assert_true(spots > 100);
    go_back_to_checkpoint(&world, &job);
    close_world(&world);
}

TEST(test_deleting_gives_every_page_back_for_reuse)
{
    struct world world;
    open_world(&world, 2, VOLUME_PAGES_MAX);
    uint64_t empty_pages = volume_get_usage(world.volume).live_pages;
    uint64_t first_total = 0;
    for (uint32_t round = 0; round < 6; round++) {
        for (uint32_t i = 0; i < TREES * KEYS; i++) {
            change(&world, i % TREES, i / TREES * 7 % KEYS, true);
        }
        assert_true(checkpoint_write_now(world.volume, round));
        for (uint32_t i = 0; round % 2 == 0 && i < TREES * KEYS; i++) {
            change(&world, i % TREES, i / TREES * 11 % KEYS, false);
        }
        for (uint32_t tree = 0; round % 2 == 1 && tree < TREES; tree++) {
            tree_clear(world.volume, tree + 1);
        }
        assert_true(checkpoint_write_now(world.volume, round));
        struct volume_usage usage = volume_get_usage(world.volume);
        assert_int_equal(usage.live_pages, empty_pages);
        first_total = round == 0 ? usage.total_pages : first_total;
        assert_in_range(usage.total_pages, 500, first_total * 5 / 4);
    }
    close_world(&world);
}

TEST(test_ascending_keys_fill_pages_and_thin_pages_merge)
{
    struct world world;
    open_world(&world, 2, VOLUME_PAGES_MAX);
    enum {
        COUNT = 50000,
        CELL_BYTES = PAGE_CELL_OVERHEAD_BYTES + 4 + 30
    };
    uint8_t key[4];
    uint8_t value[30] = {0};
    for (uint32_t i = 0; i < COUNT; i++) {
        bytes_store_be32(key, i);
        tree_put(world.volume, 1, bytes_make(key, 4), bytes_make(value, sizeof value));
    }
    uint64_t least = COUNT * CELL_BYTES / PAGE_BODY_BYTES;
    assert_in_range(volume_get_usage(world.volume).live_pages, least, least + 10);
    for (uint32_t i = 0; i < COUNT; i++) {
        bytes_store_be32(key, i);
        if (i % 50 != 0) {
            tree_delete(world.volume, 1, bytes_make(key, 4));
        }
    }
    assert_in_range(volume_get_usage(world.volume).live_pages, 5, least / 50 * 4 + 10);
    close_world(&world);
}

TEST(test_data_spreads_over_volumes_until_all_are_full)
{
    struct world world;
    open_world(&world, 4, 64);
    struct error error;
    for (uint32_t number = 0; volume_reserve(world.volume, 12, &error); number++) {
        change(&world, 1, number, true);
    }
    assert_contains(error.text, "dbvolextend");
    assert_int_equal(volume_get_usage(world.volume).total_pages, 3 * 64);
    assert_int_equal(fake_disk_get_content(world.disk, "v/4.vol")->size, 64 * PAGE_BYTES);
    assert_true(checkpoint_write_now(world.volume, 1));
    check_all(&world);
    close_world(&world);
}

TEST(test_a_read_learns_of_the_writes_that_it_depends_on)
{
    struct world world;
    open_world(&world, 2, VOLUME_PAGES_MAX);
    for (uint32_t number = 0; number < KEYS; number++) {
        change(&world, 0, number, true);
    }
    volume_set_write_stamp(world.volume, 9);
    change(&world, 0, 5, false);
    volume_take_read_stamp(world.volume);
    check_get(&world, 0, KEYS - 1);
    assert_int_equal(volume_take_read_stamp(world.volume), 0);
    check_get(&world, 0, 5);
    assert_int_equal(volume_take_read_stamp(world.volume), 9);

    /* Also once the page has been evicted. */
    volume_set_write_stamp(world.volume, 0);
    for (uint32_t number = 0; number < KEYS; number++) {
        change(&world, 1, number, true);
    }
    volume_take_read_stamp(world.volume);
    check_get(&world, 0, 5);
    assert_int_equal(volume_take_read_stamp(world.volume), 9);
    close_world(&world);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(test_random_operations_match_the_model),
        cmocka_unit_test(test_deleting_gives_every_page_back_for_reuse),
        cmocka_unit_test(test_ascending_keys_fill_pages_and_thin_pages_merge),
        cmocka_unit_test(test_data_spreads_over_volumes_until_all_are_full),
        cmocka_unit_test(test_a_read_learns_of_the_writes_that_it_depends_on),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
