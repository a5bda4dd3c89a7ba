#include "tests/node/shop.h"

#include "ctl/schema/compiler.h"

enum {
    GET_BY_NUMBER = 4,
    UPDATE_KEYS_TOO = 2,
    LOCK_DATABASE = 1,
    LOCK_SET = 3,
    LOCK_ENTRIES = 5
};

static const char schema[] = "BEGIN DATA BASE SHOP; ITEMS: KEY, D; VALUE, D; SETS:"
                             "N: BINS, M (/0); E: KEY (0), VALUE;"
                             "N: DAYS, A (/0); E: KEY (1);"
                             "N: MOVES, D (/0); E: KEY (DAYS), VALUE; END.";

static ProtobufCBinaryData shop_copy_bytes(struct caller *caller, const void *data, size_t size)
{
    return (ProtobufCBinaryData){
        size, arena_copy_bytes(&caller->replicas->arena, bytes_make(data, size))};
}

static void shop_call_on_database(struct caller *caller, Client__Operation operation)
{
    Client__Call *call = caller_make_call(caller, operation);
    call->database = "SHOP";
    assert_done(caller, caller_send(caller, call));
}

static void shop_define(struct caller *caller)
{
    struct compilation compiled;
    compiler_run(schema, &(struct compiler_options){0}, &compiled);
    assert_int_equal(compiled.error_count, 0);
    struct buffer encoded = {0};
    schema_encode(&compiled.schema, &encoded);
    compiler_free(&compiled);
    Client__Call *call = caller_make_call(caller, CLIENT__OPERATION__DEFINE);
    call->argument = shop_copy_bytes(caller, encoded.data, encoded.size);
    buffer_free(&encoded);
    assert_done(caller, caller_send(caller, call));
}

struct shop shop_open(enum record_format format_of_c)
{
    struct shop shop = {.replicas = scripted_replicas_create(format_of_c)};
    shop.a = caller_start(shop.replicas, "public");
    shop.b = caller_start(shop.replicas, "public");
    shop.c = caller_start(shop.replicas, "public");
    struct caller dba = caller_start(shop.replicas, "dba");
    shop_define(&dba);
    shop_call_on_database(&dba, CLIENT__OPERATION__CREATE);
    shop_call_on_database(&dba, CLIENT__OPERATION__END);
    shop_call_on_database(&shop.a, CLIENT__OPERATION__OPEN);
    shop_call_on_database(&shop.b, CLIENT__OPERATION__OPEN);
    shop_call_on_database(&shop.c, CLIENT__OPERATION__OPEN);
    for (int32_t key = 1; key <= 3; key++) {
        assert_done(&shop.a, shop_put(&shop.a, BINS, key, 0));
    }
    return shop;
}

int32_t shop_put(struct caller *caller, enum shop_set set, int32_t key, int32_t value)
{
    const int32_t entry[] = {key, value};
    Client__Call *call = caller_make_call(caller, CLIENT__OPERATION__PUT);
    call->set = (uint32_t)set;
    call->argument = shop_copy_bytes(caller, entry, sizeof entry);
    return caller_send(caller, call);
}

int32_t shop_get(struct caller *caller, enum shop_set set, uint32_t record)
{
    Client__Call *call = caller_make_call(caller, CLIENT__OPERATION__GET);
    call->set = (uint32_t)set;
    call->mode = GET_BY_NUMBER;
    call->record = record;
    return caller_send(caller, call);
}

int32_t shop_read_value(struct caller *caller, enum shop_set set, uint32_t record)
{
    assert_int_equal(shop_get(caller, set, record), S_OK);
    return (int32_t)bytes_load_le32(caller->reply->rows[0]->entry.data + sizeof(int32_t));
}

static Client__Call *shop_make_change(struct caller *caller, Client__Operation operation,
                                      enum shop_set set, uint32_t record)
{
    assert_int_equal(shop_get(caller, set, record), S_OK);
    Client__Call *call = caller_make_call(caller, operation);
    call->set = (uint32_t)set;
    call->cursor = caller->reply->rows[0]->cursor;
    return call;
}

int32_t shop_update(struct caller *caller, enum shop_set set, uint32_t record, int32_t key,
                    int32_t value)
{
    const int32_t entry[] = {key, value};
    Client__Call *call = shop_make_change(caller, CLIENT__OPERATION__UPDATE, set, record);
    call->mode = UPDATE_KEYS_TOO;
    call->argument = shop_copy_bytes(caller, entry, sizeof entry);
    return caller_send(caller, call);
}

int32_t shop_delete(struct caller *caller, enum shop_set set, uint32_t record)
{
    return caller_send(caller, shop_make_change(caller, CLIENT__OPERATION__DELETE, set, record));
}

Client__Call *shop_make_lock(struct caller *caller, struct scope scope, int32_t manner)
{
    Client__Call *call = caller_make_call(caller, CLIENT__OPERATION__LOCK);
    call->mode = manner + LOCK_ENTRIES;
    if (scope.item == WHOLE_SET) {
        call->mode = manner + (scope.set == WHOLE_DATABASE ? LOCK_DATABASE : LOCK_SET);
    }
    call->n_locks = 1;
    call->locks = message_make_list(&caller->replicas->arena, &client__lock__descriptor, 1);
    Client__Lock *lock = call->locks[0];
    lock->set_number = (uint32_t)(scope.set + 1);
    lock->item_number = (uint32_t)(scope.item + 1);
    lock->relation = scope.relation;
    lock->value = shop_copy_bytes(caller, &scope.value, sizeof scope.value);
    return call;
}

int32_t shop_lock(struct caller *caller, struct scope scope, int32_t manner)
{
    return caller_send(caller, shop_make_lock(caller, scope, manner));
}

int32_t shop_unlock(struct caller *caller)
{
    return caller_send(caller, caller_make_call(caller, CLIENT__OPERATION__UNLOCK));
}

int32_t shop_commit(struct caller *caller)
{
    caller->level--;
    return caller_send(caller, caller_make_call(caller, CLIENT__OPERATION__COMMIT));
}

int32_t shop_roll_back(struct caller *caller)
{
    caller->level--;
    return caller_send(caller, caller_make_call(caller, CLIENT__OPERATION__ROLLBACK));
}

Client__Select shop_make_select(enum shop_set set)
{
    static uint32_t fields[] = {VALUE};
    Client__Select select = CLIENT__SELECT__INIT;
    select.step = CLIENT__SELECT__STEP__SERIAL;
    select.database = 1;
    select.set = (uint32_t)set;
    select.fields = fields;
    select.n_fields = COUNT_OF(fields);
    return select;
}
