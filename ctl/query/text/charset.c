#include "ctl/query/text/charset.h"

#include <iconv.h>
#include <langinfo.h>
#include <stdio.h>
#include <strings.h>
#include <uninorm.h>
#include <unistr.h>

#include "common/base/assert.h"

enum {
    ASCII_CODES = 0x80,
    FIRST_PRINTABLE_HIGH = 0xa0,
    REPLACEMENT_CHARACTER = 0xfffd
};

static const char *charset_get_iconv_name(const char *name)
{
    static const char *const names[][2] = {{"iso88591", "CP1252"},  {"iso-8859-1", "CP1252"},
                                           {"latin1", "CP1252"},    {"utf8", "UTF-8"},
                                           {"utf-8", "UTF-8"},      {"roman8", "HP-ROMAN8"},
                                           {"roman-8", "HP-ROMAN8"}};
    for (size_t i = 0; i < COUNT_OF(names); i++) {
        if (strcasecmp(name, names[i][0]) == 0) {
            return names[i][1];
        }
    }
    return name;
}

/* Fills the table from iconv. Returns false unless each byte stands alone, and ASCII is itself. */
static bool charset_load_table(struct charset *charset, const char *iconv_name)
{
    iconv_t converter = iconv_open("UTF-32LE", iconv_name);
    if ((intptr_t)converter == -1) {
        return false;
    }
    size_t known = 0;
    bool has_ascii = true;
    for (uint32_t byte = 0; byte < COUNT_OF(charset->codes); byte++) {
        uint8_t code[4];
        char *from = (char *)&(uint8_t){(uint8_t)byte};
        char *to = (char *)code;
        size_t room = sizeof code;
        charset->codes[byte] = byte < FIRST_PRINTABLE_HIGH ? byte : REPLACEMENT_CHARACTER;
        if (iconv(converter, &from, &(size_t){1}, &to, &room) == 0 && room == 0) {
            charset->codes[byte] = bytes_load_le32(code);
            known++;
        }
        has_ascii = has_ascii && (byte >= ASCII_CODES || charset->codes[byte] == byte);
    }
    iconv_close(converter);
    return has_ascii && known > ASCII_CODES + ASCII_CODES / 2;
}

static bool charset_load_exactly(struct charset *charset, const char *iconv_name)
{
    charset->is_utf8 = strcmp(iconv_name, "UTF-8") == 0;
    return charset->is_utf8 || charset_load_table(charset, iconv_name);
}

bool charset_load(struct charset *charset, const char *name, struct error *error)
{
    snprintf(charset->name, sizeof charset->name, "%s", name);
    if (!charset_load_exactly(charset, charset_get_iconv_name(name))) {
        return error_set(error,
                         "the character set %s is not supported; use iso88591, roman8, utf8, or "
                         "iconv's name of a set with one byte for each character",
                         name);
    }
    return true;
}

void charset_load_locale(struct charset *charset)
{
    snprintf(charset->name, sizeof charset->name, "%s", nl_langinfo(CODESET));
    if (!charset_load_exactly(charset, charset->name)) {
        *charset = (struct charset){.name = "UTF-8", .is_utf8 = true};
    }
}

void charset_decode(const struct charset *charset, struct bytes bytes, struct characters *text)
{
    if (charset->is_utf8) {
        characters_assign(text, bytes);
        return;
    }
    text->count = MIN(bytes.size, CHARACTERS_MAX);
    for (size_t i = 0; i < text->count; i++) {
        text->codes[i] = charset->codes[bytes.data[i]];
    }
}

void charset_append_utf8(const struct charset *charset, struct bytes bytes, struct buffer *utf8)
{
    while (bytes.size > 0) {
        ucs4_t code = charset->codes[bytes.data[0]];
        size_t size = 1;
        if (charset->is_utf8) {
            size = (size_t)u8_mbtouc(&code, bytes.data, bytes.size);
        }
        characters_print(&code, 1, utf8);
        bytes = bytes_skip(bytes, size);
    }
}

/* Takes one character. A letter and the accent after it, as a Mac saves them, become one. */
static uint32_t charset_take_character(struct bytes *utf8)
{
    ucs4_t code;
    *utf8 = bytes_skip(*utf8, (size_t)u8_mbtouc(&code, utf8->data, utf8->size));
    if (utf8->size == 0 || utf8->data[0] < ASCII_CODES) {
        return code;
    }
    ucs4_t accent;
    size_t size = (size_t)u8_mbtouc(&accent, utf8->data, utf8->size);
    ucs4_t combined = uc_composition(code, accent);
    if (combined == 0) {
        return code;
    }
    *utf8 = bytes_skip(*utf8, size);
    return combined;
}

/* Returns the byte that stands for a character, or -1. */
static int charset_find_byte(const struct charset *charset, uint32_t code)
{
    if (code < ASCII_CODES) {
        return (int)code;
    }
    for (int byte = ASCII_CODES; byte <= UINT8_MAX && code != REPLACEMENT_CHARACTER; byte++) {
        if (charset->codes[byte] == code) {
            return byte;
        }
    }
    return -1;
}

bool charset_encode(const struct charset *charset, struct bytes utf8, struct buffer *bytes,
                    struct error *error)
{
    if (charset->is_utf8) {
        buffer_append(bytes, utf8);
        return true;
    }
    bool ok = true;
    while (utf8.size > 0) {
        uint32_t code = charset_take_character(&utf8);
        int byte = charset_find_byte(charset, code);
        if (byte < 0 && ok) {
            ok = error_set(error,
                           "the character U+%04X is not in %s; -z names the database's "
                           "character set",
                           code, charset->name);
        }
        *buffer_extend(bytes, 1) = (uint8_t)(byte < 0 ? '?' : byte);
    }
    return ok;
}
