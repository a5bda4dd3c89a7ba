#include "storage/image/types/record.h"

bool record_is_answered_early(const Record__Record *record)
{
    switch (record->kind) {
    case RECORD__KIND__UNLOCK:
    case RECORD__KIND__MEMO:
        return true;
    case RECORD__KIND__PUT:
    case RECORD__KIND__UPDATE:
    case RECORD__KIND__DELETE:
    case RECORD__KIND__COMMIT:
        return record->level > 0;
    default:
        return false;
    }
}

bool record_needs_session(const Record__Record *record)
{
    return record->kind != RECORD__KIND__SESSION_BEGIN && record->kind != RECORD__KIND__MARK &&
           record->kind != RECORD__KIND__BACKUP && record->kind != RECORD__KIND__TICKET_KEY;
}

bool record_may_change_entries(Record__Kind kind)
{
    return (kind >= RECORD__KIND__PUT && kind <= RECORD__KIND__PURGE) ||
           kind == RECORD__KIND__RESTORE || kind == RECORD__KIND__ADMINISTER;
}
