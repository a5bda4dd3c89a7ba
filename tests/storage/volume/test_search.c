/* The search of a page against a scan, with keys that are spread in every way. */
#include "storage/volume/page/search.h"
#include "tests/support/testing.h"

enum {
    KEY_BYTES = 7,
    KEYS_MAX = 300,
    SEARCHES = 16
};

struct key {
    uint8_t data[KEY_BYTES];
    uint8_t size;
};

static struct bytes view_key(const struct key *key)
{
    return bytes_make(key->data, key->size);
}

static int compare_keys(const void *a, const void *b)
{
    return bytes_compare(view_key(a), view_key(b));
}

/* Each byte is drawn below its own limit, which makes the keys even, lumpy or nearly all alike. */
static struct key draw_key(struct random *random, const uint32_t limits[KEY_BYTES])
{
    struct key key = {.size =
                          random_chance(random, 80) ? KEY_BYTES : random_below(random, KEY_BYTES)};
    for (size_t i = 0; i < KEY_BYTES; i++) {
        key.data[i] = random_chance(random, 2) ? 0xff : random_below(random, limits[i]);
    }
    return key;
}

static uint32_t fill_page(struct page *page, struct random *random, const uint32_t *limits,
                          struct key *keys)
{
    uint32_t drawn = 1 + random_below(random, random_chance(random, 30) ? 4 : KEYS_MAX);
    for (uint32_t i = 0; i < drawn; i++) {
        keys[i] = draw_key(random, limits);
    }
    qsort(keys, drawn, sizeof *keys, compare_keys);
    uint32_t count = 0;
    for (uint32_t i = 0; i < drawn; i++) {
        if (count == 0 || compare_keys(&keys[count - 1], &keys[i]) != 0) {
            keys[count] = keys[i];
            assert_true(
                page_insert_cell(page, count++, (struct page_cell){.key = view_key(&keys[i])}));
        }
    }
    return count;
}

/* The span is only a hint, so any must do. */
TEST(test_every_search_finds_what_a_scan_finds)
{
    struct random random = random_start();
    for (int round = 0; round < 2000; round++) {
        uint32_t limits[KEY_BYTES];
        for (size_t i = 0; i < KEY_BYTES; i++) {
            limits[i] = (uint32_t[]){1, 1, 3, 256}[random_below(&random, 4)];
        }
        bool is_branch = round % 2;
        struct page page;
        page_format(&page, is_branch ? PAGE_BRANCH : PAGE_LEAF, 1);
        struct key keys[KEYS_MAX];
        uint32_t count = fill_page(&page, &random, limits, keys);
        struct key wanted[SEARCHES];
        struct search searches[SEARCHES];
        for (size_t i = 0; i < SEARCHES; i++) {
            wanted[i] = i % 2 ? keys[random_below(&random, count)] : draw_key(&random, limits);
            struct search_span span = {(uint32_t)random_next(&random) >> random_below(&random, 32),
                                       (uint32_t)random_next(&random) >> random_below(&random, 32)};
            searches[i] = (struct search){.page = &page,
                                          .key = view_key(&wanted[i]),
                                          .span = i % 4 < 2 ? span : (struct search_span){0}};
        }
        search_together(searches, SEARCHES);
        for (size_t i = 0; i < SEARCHES; i++) {
            uint32_t slot = is_branch;
            while (slot < count && compare_keys(&keys[slot], &wanted[i]) < 0) {
                slot++;
            }
            bool there = slot < count && compare_keys(&keys[slot], &wanted[i]) == 0;
            struct search *search = &searches[i];
            assert_true(search->low == slot && search->found == there);
            bool found = there;
            /* The history may be that of another page, which had more keys. */
            struct search_history history = {(uint16_t)random_below(&random, count + 3),
                                             (uint16_t)random_below(&random, 9)};
            assert_int_equal(is_branch
                                 ? search_branch(&page, &history, &search->span, search->key)
                                 : search_leaf(&page, &history, search->span, search->key, &found),
                             is_branch && !there ? slot - 1 : slot);
            assert_int_equal(found, there);
        }
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {cmocka_unit_test(test_every_search_finds_what_a_scan_finds)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
