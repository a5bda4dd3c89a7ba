/* The data that both databases are loaded with, and what they must make of it. */
#include "tests/bench/comparison/comparison.h"

static void data_write_digits(char *text, size_t size, uint32_t number)
{
    memset(text, '0', size);
    for (; number > 0; number /= 10) {
        text[--size] = (char)('0' + number % 10);
    }
}

/* Each product's sales are spread evenly over the set, and the customers are random. */
static struct sale data_make_sale(const struct contender *contender, uint32_t index)
{
    uint32_t products = contender->sales / COMPARISON_CHAIN;
    CHECK(products > 0);
    struct random random = {index};
    struct sale sale = {.customer = (int32_t)random_below(
                            &random, contender->sales / COMPARISON_SALES_PER_CUSTOMER),
                        .product = (int32_t)(index * UINT64_C(1000003) % products),
                        .units = 1 + contender->posts,
                        .cents = (int32_t)(index % 9999),
                        .day = 20240101};
    data_write_digits(sale.note, sizeof sale.note, index);
    return sale;
}

static FILE *data_create_file(const struct contender *contender, const char *name,
                              const char *heading)
{
    char *path = memory_format_text("%s/%s", contender->place->directory, name);
    FILE *file = fopen(path, "we");
    assert_true(file && fprintf(file, "%s\n", heading) > 0);
    free(path);
    return file;
}

void data_write_files(const struct contender *contender)
{
    FILE *file = data_create_file(contender, "customers.csv", "CUSTOMER,BALANCE,NAME");
    for (uint32_t i = 0; i < contender->sales / COMPARISON_SALES_PER_CUSTOMER; i++) {
        fprintf(file, "%u,0,%072u\n", i, i);
    }
    assert_int_equal(fclose(file), 0);
    file = data_create_file(contender, "products.csv", "PRODUCT,SOLD,TITLE");
    for (uint32_t i = 0; i < contender->sales / COMPARISON_CHAIN; i++) {
        fprintf(file, "%u,0,%032u\n", i, i);
    }
    assert_int_equal(fclose(file), 0);
    file = data_create_file(contender, "sales.csv", "CUSTOMER,PRODUCT,UNITS,CENTS,DAY,NOTE");
    for (uint32_t i = 0; i < contender->sales; i++) {
        struct sale sale = data_make_sale(contender, i);
        fprintf(file, "%d,%d,%d,%d,%d,%.20s\n", sale.customer, sale.product, sale.units, sale.cents,
                sale.day, sale.note);
    }
    assert_int_equal(fclose(file), 0);
}

uint64_t data_digest_line(const struct sale *sale, int32_t balance, const char name[72])
{
    uint64_t words[(sizeof *sale + 72) / sizeof(uint64_t)];
    memcpy(words, sale, sizeof *sale);
    memcpy((char *)words + sizeof *sale, name, 72);
    uint64_t sum = (uint32_t)balance;
    for (size_t i = 0; i < COUNT_OF(words); i++) {
        sum += words[i] * (2 * i + 3);
    }
    return (sum ^ sum >> 32) * UINT64_C(0x9e3779b97f4a7c15);
}

uint64_t data_predict_job(const struct contender *contender, enum job job)
{
    if (job == JOB_POST) {
        return contender->sales;
    }
    uint64_t sum = 0;
    for (uint32_t i = 0; i < contender->sales; i++) {
        struct sale sale = data_make_sale(contender, i);
        char name[72];
        data_write_digits(name, sizeof name, (uint32_t)sale.customer);
        sum += data_digest_line(&sale, 0, name);
    }
    return sum;
}

void data_check_totals(const struct contender *contender)
{
    const uint64_t *done = contender->done;
    uint64_t lines = done[WORKLOAD_ORDER] * COMPARISON_ORDER_LINES;
    uint64_t sales = contender->sales + done[WORKLOAD_PUT] + lines;
    char *rest = (char *)cluster_get_output(contender->place);
    assert_int_equal(strtoull(rest, &rest, 10), sales);
    assert_int_equal(strtoull(rest, &rest, 10),
                     sales + (uint64_t)contender->posts * contender->sales);
    assert_int_equal(strtoull(rest, &rest, 10), done[WORKLOAD_LOCKED] + done[WORKLOAD_UPDATE]);
    /* An order takes no lock, so of two that meet at a product, one overwrites the other. */
    assert_in_range(strtoull(rest, &rest, 10), lines / 2, lines);
}
