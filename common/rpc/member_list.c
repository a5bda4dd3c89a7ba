#include "common/rpc/member_list.h"

#include "common/base/assert.h"
#include "common/base/memory.h"
#include "common/base/text.h"
#include "common/rpc/member_list_check.h"

enum {
    HELLO_WITHIN_MS = 500,
    FIRST_CONTACT_WITHIN_MS = 3000, /* for a host that takes no connection */
    PAUSE_MS = 20,
    BRIEF_HELLO_WITHIN_MS = 200,
    FENCE_WITHIN_MS = 2500, /* for a cluster that has been shown the claim against it */
};

/*
 * Returns the place of the address, which is added if it is new, or UINT32_MAX if the list is full.
 */
static uint32_t member_list_add(struct member_list *list, const struct address *address)
{
    CHECK(list->count <= MEMBER_LIST_ADDRESSES_MAX);
    for (uint32_t i = 0; i < list->count; i++) {
        if (address_equal(&list->members[i].address, address)) {
            return i;
        }
    }
    if (list->count == MEMBER_LIST_ADDRESSES_MAX) {
        return UINT32_MAX;
    }
    list->members[list->count] = (struct member_list_member){.address = *address};
    return list->count++;
}

/* Adds each address in the text, which it cuts into words. */
static bool member_list_add_all(struct member_list *list, char *text, struct error *error)
{
    static const char separators[] = ", \t\r\n";
    char *state = NULL;
    char *word = strtok_r(text, separators, &state);
    while (word) {
        struct address address;
        if (!address_parse(word, &address, error)) {
            return false;
        }
        if (member_list_add(list, &address) == UINT32_MAX) {
            return error_set(error, "there are more than %d addresses", MEMBER_LIST_ADDRESSES_MAX);
        }
        word = strtok_r(NULL, separators, &state);
    }
    return true;
}

bool member_list_init(struct member_list *list, const char *servers, struct error *error)
{
    *list = (struct member_list){0};
    const char *source = "the server address";
    if (!servers) {
        source = "EQ_DBSERVER";
        servers = getenv("EQ_DBSERVER");
    }
    char *copy = memory_format_text("%s", servers ? servers : "");
    bool ok = member_list_add_all(list, copy, error);
    free(copy);
    struct address address;
    if (ok && list->count == 0 && address_parse("", &address, error)) {
        member_list_add(list, &address);
    }
    list->given_count = list->count;
    if (!ok) {
        return error_wrap(error, "%s", source);
    }
    return true;
}

void member_list_add_node(struct member_list *list, const struct address *address, uint32_t node)
{
    uint32_t place = member_list_add(list, address);
    if (place != UINT32_MAX) {
        list->members[place].node = node;
    }
}

void member_list_learn(struct member_list *list, const Client__Welcome *welcome)
{
    for (size_t i = 0; i < welcome->n_members; i++) {
        struct address address;
        const Client__Member *member = welcome->members[i];
        if (member->address[0] != '\0' &&
            address_parse(member->address, &address, &(struct error){0})) {
            member_list_add_node(list, &address, member->node);
        }
    }
}

/* Judges the response to a hello, which is NULL if it could not be decoded, and learns from it. */
static enum member_list_result member_list_check_welcome(struct member_list *list, uint32_t member,
                                                         const Client__Response *response)
{
    struct address_text where = address_format(&list->members[member].address);
    if (response && response->body_case == CLIENT__RESPONSE__BODY_REFUSAL) {
        error_set(&list->trouble, "%s: %.500s", where.text, response->refusal);
        return MEMBER_LIST_REFUSED;
    }
    if (!response || response->body_case != CLIENT__RESPONSE__BODY_WELCOME ||
        response->welcome->cluster_id.len != CLUSTER_ID_BYTES) {
        error_set(&list->trouble, "%s is not the port for programs of an Eloquorum server",
                  where.text);
        return MEMBER_LIST_INCOMPATIBLE;
    }
    const Client__Welcome *welcome = response->welcome;
    if (welcome->protocol_version != PROTOCOL_VERSION) {
        error_set(&list->trouble,
                  "%s, of release %.20s, speaks protocol version %u, and release %s version %d",
                  where.text, welcome->release, welcome->protocol_version, ELOQUORUM_VERSION,
                  PROTOCOL_VERSION);
        return MEMBER_LIST_INCOMPATIBLE;
    }
    struct cluster_id cluster;
    bytes_copy(cluster.bytes, message_get_bytes(welcome->cluster_id));
    /* A node that is still joining reports an activity, and may have no cluster yet. */
    bool has_cluster = welcome->activity[0] == '\0' || cluster_id_is_set(&cluster);
    if (has_cluster && cluster_id_is_set(&list->cluster) &&
        !cluster_id_equal(&list->cluster, &cluster)) {
        member_list_on_answer(list, member, welcome);
        error_set(&list->trouble, "%s belongs to another cluster", where.text);
        return MEMBER_LIST_UNREACHABLE;
    }
    list->members[member].node = welcome->node;
    if (has_cluster) {
        list->cluster = cluster;
        member_list_learn(list, welcome);
    }
    member_list_on_answer(list, member, welcome);
    return MEMBER_LIST_FOUND;
}

/* Sets `trouble` for a hello that got no response, and returns what that means. */
static enum member_list_result
member_list_explain_no_welcome(struct member_list *list, const struct address *address,
                               const struct rpc_connection *connection, enum rpc_result heard)
{
    enum member_list_result result = MEMBER_LIST_UNREACHABLE;
    const char *cause = "the connection was closed";
    if (heard == RPC_SILENT) {
        result = MEMBER_LIST_NO_LEADER;
        cause = "no answer";
    } else if (connection->tls && tls_get_failure(connection->tls)) {
        result = MEMBER_LIST_REFUSED;
        cause = tls_get_failure(connection->tls);
    } else if (connection->tls && !tls_is_ready(connection->tls)) {
        cause = "the connection was closed; has that server no TLS?";
    }
    error_set(&list->trouble, "%s: %s", address_format(address).text, cause);
    return result;
}

/* Greets a member at one of the endpoints that its name resolves to. */
static enum member_list_result
member_list_greet_endpoint(struct member_list *list, uint32_t member,
                           const struct endpoint *endpoint, struct rpc_connection *connection,
                           uint64_t within_ms, const Client__Hello *hello, struct arena *arena,
                           const Client__Welcome **welcome)
{
    const struct address *address = &list->members[member].address;
    uint64_t deadline_ms = waiter_read_clock_ms(list->waiter) + within_ms;
    connection->waiter = list->waiter;
    if (!rpc_open(connection, address, endpoint, list->tls, deadline_ms, &list->trouble)) {
        return MEMBER_LIST_UNREACHABLE;
    }
    Client__Request request = CLIENT__REQUEST__INIT;
    Client__Hello versioned = *hello;
    versioned.protocol_version = PROTOCOL_VERSION;
    ProtobufCBinaryData claims[CLAIM_SET_MAX];
    versioned.claims = claims;
    versioned.n_claims = claim_set_list(&list->claims, claims);
    request.body_case = CLIENT__REQUEST__BODY_HELLO;
    request.hello = &versioned;
    const Client__Response *response = NULL;
    enum rpc_result heard = RPC_BROKEN;
    if (rpc_send(connection, &request, deadline_ms)) {
        heard = rpc_receive(connection, deadline_ms, arena, &response);
    }
    enum member_list_result result;
    if (heard == RPC_OK || heard == RPC_GARBLED) {
        result = member_list_check_welcome(list, member, response);
    } else {
        result = member_list_explain_no_welcome(list, address, connection, heard);
    }
    if (result == MEMBER_LIST_FOUND) {
        CHECK(response);
        *welcome = response->welcome;
        connection->may_share = response->welcome->shares_memory;
    } else {
        rpc_close(connection);
    }
    return result;
}

enum member_list_result member_list_greet(struct member_list *list, uint32_t member,
                                          struct rpc_connection *connection,
                                          const Client__Hello *hello, struct arena *arena,
                                          const Client__Welcome **welcome)
{
    CHECK(member < MEMBER_LIST_ADDRESSES_MAX);
    struct member_list_member *known = &list->members[member];
    /* With one member there is no other to try, and it may merely be busy. */
    uint64_t within_ms =
        list->count > 1 || list->hurried ? HELLO_WITHIN_MS : FIRST_CONTACT_WITHIN_MS;
    uint64_t least_ms = HELLO_WITHIN_MS;
    if (list->brief) {
        within_ms = BRIEF_HELLO_WITHIN_MS;
        least_ms = BRIEF_HELLO_WITHIN_MS;
    }
    struct endpoints endpoints;
    rpc_close(connection);
    known->answer = (struct member_list_answer){.kind = ANSWER_NONE};
    enum resolver_result resolved = resolver_find(list->resolver, list->waiter, &known->address,
                                                  within_ms, &endpoints, &list->trouble);
    known->resolving = resolved == RESOLVER_PENDING;
    if (resolved != RESOLVER_FOUND) {
        return MEMBER_LIST_UNREACHABLE;
    }
    CHECK(endpoints.count > 0);
    /* Each endpoint has time of its own, so that a dead one does not hide the others. */
    within_ms = MAX(within_ms / endpoints.count, least_ms);
    enum member_list_result failure = MEMBER_LIST_UNREACHABLE;
    for (uint32_t i = 0; i < endpoints.count; i++) {
        uint32_t place = (known->endpoint + i) % endpoints.count;
        enum member_list_result result = member_list_greet_endpoint(
            list, member, &endpoints.list[place], connection, within_ms, hello, arena, welcome);
        if (result == MEMBER_LIST_NO_LEADER) {
            failure = result;
        } else if (result != MEMBER_LIST_UNREACHABLE) {
            known->endpoint = place;
            return result;
        }
    }
    if (failure == MEMBER_LIST_NO_LEADER) {
        known->answer.kind = ANSWER_SILENT;
    }
    return failure;
}

/*
 * Returns the place of a node, or UINT32_MAX. If it has several addresses, the one that was learnt
 * last is the likeliest to be right.
 */
static uint32_t member_list_find_node(const struct member_list *list, uint32_t node)
{
    if (node == 0) {
        return UINT32_MAX;
    }
    for (uint32_t place = list->count; place > 0; place--) {
        if (list->members[place - 1].node == node) {
            return place - 1;
        }
    }
    return UINT32_MAX;
}

/* One search for the leader. */
struct search {
    uint64_t term;        /* the highest that any member has reported */
    Client__Hello hello;  /* tells each member which node we last failed to reach */
    uint32_t turn;        /* the last member that was tried only because it was next */
    uint32_t lost_leader; /* its place, or UINT32_MAX if there is none or no other member */
    uint32_t attempts;    /* that have failed so far */
    bool tried[MEMBER_LIST_ADDRESSES_MAX]; /* by place */
    bool listening;                        /* Some member has at least accepted a connection. */
    enum member_list_result worst_result;  /* of all greetings so far */
    struct error trouble;                  /* the cause of that result */
};

static void member_list_on_no_leader(struct member_list *list, const Client__Welcome *welcome)
{
    const char *cause = welcome->activity[0] != '\0' ? welcome->activity : welcome->warning;
    error_set(&list->trouble, "node %u answers, but no leader does%s%.500s", welcome->node,
              cause[0] != '\0' ? "; it says: " : "", cause);
}

/*
 * Greets the current member, and returns true if it serves. Otherwise the leader that it names
 * becomes current, or else the next member in turn.
 */
static bool member_list_try_current(struct member_list *list, struct rpc_connection *connection,
                                    struct search *search)
{
    struct arena arena = {0};
    const Client__Welcome *welcome = NULL;
    search->tried[list->current] = true;
    /*
     * The leader that we have lost may be cut off from the others, and would then never have news.
     * Waiting for it could make us miss the time in which its successor awaits our replays.
     */
    search->hello.patient = list->current != search->lost_leader;
    enum member_list_result result =
        member_list_greet(list, list->current, connection, &search->hello, &arena, &welcome);
    bool serving = welcome && welcome->serving;
    uint32_t next = UINT32_MAX;
    if (serving) {
        list->term = welcome->term;
        next = list->current;
        member_list_on_leader(list, welcome);
    } else if (welcome) {
        member_list_on_no_leader(list, welcome);
        search->term = MAX(search->term, welcome->term);
        /* We do not go back to a node that has failed us, unless it has been elected since. */
        if (welcome->leader != search->hello.unreachable ||
            welcome->term > search->hello.unreachable_term) {
            next = member_list_find_node(list, welcome->leader);
        }
        /* If it has been elected again, it is about to serve, and so is worth waiting for. */
        if (next == search->lost_leader && welcome->term > list->term) {
            search->lost_leader = UINT32_MAX;
        }
        rpc_close(connection);
    } else if (list->members[list->current].node != 0) {
        search->hello.unreachable = list->members[list->current].node;
        search->hello.unreachable_term = MAX(search->term, list->term);
    }
    search->listening =
        search->listening || result == MEMBER_LIST_FOUND || result == MEMBER_LIST_NO_LEADER;
    if (result >= search->worst_result) {
        search->worst_result = result;
        search->trouble = list->trouble;
    }
    if (next == UINT32_MAX) {
        search->turn = (search->turn + 1) % list->count;
        next = search->turn;
    }
    list->current = next;
    arena_free(&arena);
    return serving;
}

static bool member_list_is_resolving(const struct member_list *list)
{
    for (uint32_t i = 0; i < list->count; i++) {
        if (list->members[i].resolving) {
            return true;
        }
    }
    return false;
}

/* Tries members until one serves, the deadline passes, or there is no point in going on. */
static enum member_list_result member_list_search(struct member_list *list,
                                                  struct rpc_connection *connection,
                                                  uint64_t deadline_ms)
{
    struct search search = {.hello = CLIENT__HELLO__INIT, .turn = list->current};
    search.lost_leader = list->has_found_leader && list->count > 1 ? list->current : UINT32_MAX;
    search.hello.confirms_memory = true;
    member_list_forget_answers(list);
    while (!member_list_try_current(list, connection, &search)) {
        if (!list->has_found_leader && member_list_has_second_cluster(list)) {
            return MEMBER_LIST_TWO_CLUSTERS;
        }
        if (member_list_is_replaced(list, false)) {
            return MEMBER_LIST_REPLACED;
        }
        bool round_over = ++search.attempts % list->count == 0;
        /* A wrong address or a server that was never started should not cost the whole time-out. */
        if (round_over && !search.listening && !cluster_id_is_set(&list->cluster) &&
            !member_list_is_resolving(list)) {
            list->trouble = search.trouble;
            return search.worst_result;
        }
        uint64_t now_ms = waiter_read_clock_ms(list->waiter);
        if (now_ms >= deadline_ms && (!list->thorough || search.tried[list->current])) {
            if (member_list_is_replaced(list, true)) {
                return MEMBER_LIST_REPLACED;
            }
            return MEMBER_LIST_NO_LEADER;
        }
        if (round_over) {
            waiter_await(list->waiter, -1, 0, now_ms + PAUSE_MS);
        }
    }
    return MEMBER_LIST_FOUND;
}

enum member_list_result member_list_find_leader(struct member_list *list,
                                                struct rpc_connection *connection,
                                                uint64_t deadline_ms)
{
    CHECK(list->given_count <= list->count);
    if (list->has_found_leader) {
        return member_list_search(list, connection, deadline_ms);
    }
    uint32_t count = list->count;
    uint64_t give_up_ms = 0;
    for (;;) {
        enum member_list_result result = member_list_search(list, connection, deadline_ms);
        if (result == MEMBER_LIST_FOUND && member_list_probe_for_second_cluster(list)) {
            rpc_close(connection);
            result = MEMBER_LIST_TWO_CLUSTERS;
        }
        list->has_found_leader = result == MEMBER_LIST_FOUND;
        uint64_t now_ms = waiter_read_clock_ms(list->waiter);
        if (give_up_ms == 0) {
            give_up_ms = MIN(now_ms + FENCE_WITHIN_MS, deadline_ms);
        }
        /*
         * If one of two clusters has replaced the other, our hellos carry the claim to the old one,
         * which then fences itself. So it is worth starting afresh for a while.
         */
        bool may_be_fenced_soon =
            result == MEMBER_LIST_TWO_CLUSTERS ||
            (result == MEMBER_LIST_REPLACED && cluster_id_is_set(&list->cluster));
        if (!may_be_fenced_soon || list->claims.count == 0 || now_ms >= give_up_ms) {
            return result;
        }
        CHECK(!list->has_found_leader); /* invariant 3 */
        list->cluster = (struct cluster_id){0};
        list->count = count;
        list->current = 0;
        list->term = 0;
        waiter_await(list->waiter, -1, 0, now_ms + 2 * (uint64_t)PAUSE_MS);
    }
}

bool member_list_is_same_cluster(const struct member_list *a, const struct member_list *b)
{
    return cluster_id_equal(&a->cluster, &b->cluster);
}

struct probe {
    struct rpc_connection connection;
    struct arena arena;
};

static void member_list_end_probe(void *argument)
{
    struct probe *probe = argument;
    arena_free(&probe->arena);
    rpc_free(&probe->connection);
}

bool member_list_has_new_leader(struct member_list *list)
{
    Client__Hello hello = CLIENT__HELLO__INIT;
    hello.patient = true;
    hello.unreachable = list->members[list->current].node;
    struct probe probe = {0};
    rpc_init(&probe.connection);
    struct host_process_guard guard;
    host_process_push_guard(&guard, member_list_end_probe, &probe);
    uint32_t leader = UINT32_MAX;
    bool answered = false;
    /*
     * The first member to be asked varies, so that one cut off with the leader cannot hide the
     * news.
     */
    uint32_t first = ++list->probes;
    for (uint32_t i = 0; i < list->count && !answered; i++) {
        uint32_t member = (first + i) % list->count;
        const Client__Welcome *welcome = NULL;
        if (list->members[member].node == hello.unreachable) {
            continue;
        }
        answered = member_list_greet(list, member, &probe.connection, &hello, &probe.arena,
                                     &welcome) == MEMBER_LIST_FOUND;
        if (answered && welcome->term > list->term) {
            leader = member_list_find_node(list, welcome->leader);
        }
    }
    host_process_pop_guard(&guard);
    member_list_end_probe(&probe);
    if (leader == UINT32_MAX) {
        return false;
    }
    list->current = leader;
    return true;
}
