#include "storage/image/decide/get.h"

#include "common/protocol/status.h"
#include "storage/image/decide/next_rows.h"
#include "storage/image/decide/position.h"
#include "storage/image/decide/read.h"
#include "storage/image/decide/read_ahead.h"
#include "storage/image/decide/set_access.h"

static int32_t get_read_rows(struct decision *decision, const struct set *set)
{
    struct position position;
    if (!position_decode(decision, set, &position)) {
        return S_BAD_ARGUMENT;
    }
    struct reading reading = {
        .decision = decision, .set = set, .position = &position, .mode = decision->call->mode};
    int32_t status = read_one(&reading);
    if (status == S_OK) {
        reading.is_ahead = true;
        read_ahead(&reading);
    }
    return status;
}

int32_t get_decide(struct decision *decision)
{
    struct set set;
    int32_t status = set_open(decision, &set);
    if (status == S_OK && !next_rows_take(decision, &set)) {
        status = get_read_rows(decision, &set);
    }
    if (status == S_OK) {
        next_rows_plan(decision);
    }
    return status;
}

int32_t get_decide_in_advance(struct decision *decision)
{
    struct set set;
    int32_t status = set_open(decision, &set);
    if (status == S_OK) {
        status = get_read_rows(decision, &set);
    }
    if (status == S_OK) {
        next_rows_keep(decision, &set);
    }
    return status;
}
