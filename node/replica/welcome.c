/* The welcome: what a node says of itself and its cluster in answer to a hello. */
#include "node/replica/replica_internal.h"

static void welcome_add_members(const struct replica *replica, Client__Welcome *welcome,
                                struct arena *arena)
{
    welcome->n_members = replica->raft_status.member_count;
    welcome->members = message_make_list(arena, &client__member__descriptor, welcome->n_members);
    for (size_t i = 0; i < welcome->n_members; i++) {
        const struct consensus_member *from = &replica->raft_status.members[i];
        const struct config_member *configured = config_find_member(replica->config, from->id);
        Client__Member *member = welcome->members[i];
        member->node = from->id;
        member->voter = from->voter;
        member->reachable = from->reachable;
        member->stored_index = from->stored_index;
        member->log_full = from->log_full;
        member->stuck = from->stuck;
        if (replica->host.get_health) {
            struct consensus_health health =
                replica->host.get_health(replica->host.context, from->id);
            member->trouble = arena_copy_text(arena, health.trouble);
        }
        /* An address that was learnt from the peers may be newer than the configuration. */
        struct address learnt;
        if (replica->host.get_address(replica->host.context, from->id, &learnt)) {
            member->address = arena_copy_text(arena, address_format(&learnt).text);
        } else if (configured) {
            member->address = arena_copy_text(arena, address_format(&configured->clients).text);
        }
    }
}

/* A removed node never receives the entry that removes it, so its own member list still has it. */
static void welcome_hide_removed_node(Client__Welcome *welcome)
{
    size_t kept = 0;
    for (size_t i = 0; i < welcome->n_members; i++) {
        if (welcome->members[i]->node != welcome->node) {
            welcome->members[kept++] = welcome->members[i];
        }
    }
    welcome->n_members = kept;
    welcome->warning = REPLICA_REMOVED_WARNING;
}

Client__Welcome *replica_describe_release(const struct config *config, struct arena *arena)
{
    Client__Welcome *welcome = arena_allocate(arena, sizeof *welcome);
    client__welcome__init(welcome);
    welcome->protocol_version = PROTOCOL_VERSION;
    welcome->release = ELOQUORUM_VERSION;
    welcome->serves_selects = true;
    welcome->node = config->node;
    welcome->cluster_name = config->cluster_name ? config->cluster_name : "";
    return welcome;
}

Client__Welcome *replica_describe(const struct replica *replica, struct arena *arena)
{
    static const Client__Role roles[] = {[CONSENSUS_FOLLOWER] = CLIENT__ROLE__FOLLOWER,
                                         [CONSENSUS_CANDIDATE] = CLIENT__ROLE__CANDIDATE,
                                         [CONSENSUS_LEADER] = CLIENT__ROLE__LEADER};
    const struct log_identity *identity = forwardlog_get_identity(replica->store->log);
    Client__Welcome *welcome = replica_describe_release(replica->config, arena);
    welcome->cluster_id = message_make_bytes(bytes_make(identity->cluster.bytes, CLUSTER_ID_BYTES));
    welcome->volume_serial = volume_get_set_id(replica->store->volume);
    welcome->role = roles[replica->raft_status.role];
    welcome->serving = replica_is_leading(replica) && replica->stop == STOP_NONE;
    welcome->warning = warnings_describe(replica, arena);
    welcome->frozen = checkpoints_are_frozen(replica);
    welcome->term = replica->raft_status.term;
    welcome->leader = replica->raft_status.leader;
    welcome->commit_index = replica->raft_status.commit_index;
    welcome->applied_index = replica->applied_index;
    welcome_add_members(replica, welcome, arena);
    if (replica->is_removed) {
        welcome_hide_removed_node(welcome);
    }
    return welcome;
}
