// The host's side of the wire protocol, as docs/internals/bbq-protocol.md describes it.
#pragma once

#include <array>

#include "check.h"
#include "sorted_map.h"

using Bytes = std::vector<uint8_t>;
using Mac = std::array<uint8_t, 6>;

constexpr Mac kDeviceMac{0x02, 0x77, 0x65, 0x69, 0x72, 0x01};
constexpr Mac kHostMac{0x02, 0x11, 0x22, 0x33, 0x44, 0x55};
constexpr Mac kBroadcast{0xff, 0xff, 0xff, 0xff, 0xff, 0xff};
constexpr size_t kMaxOperations = 370;
constexpr size_t kReceiveBuffer = 16384;

enum class Kind : uint8_t { Batch = 1, Reset = 2, Probe = 3 };
enum class Verdict : uint8_t { Ok, NoSession, Gap, Repeated, BadVersion, BadRequest };

// The words of every reply but that to an accepted batch.
enum ReportWord : size_t { kWidths, kCapacity, kLimits, kExpected, kGarbled, kOverruns, kWords };

inline std::ostream& operator<<(std::ostream& out, Verdict verdict) {
    return out << "verdict " << static_cast<unsigned>(verdict);
}

inline uint32_t to_word(const Operation& operation) {
    return static_cast<uint32_t>(operation.op) << 30 | operation.rank << 16 | operation.data;
}

inline Operation from_word(uint32_t word, unsigned partition) {
    return {Op{word >> 30}, partition, word >> 16 & 0xfff, word & 0xffff, Status{word >> 28 & 3}};
}

inline uint32_t crc32(Bytes::const_iterator first, Bytes::const_iterator last) {
    uint32_t crc = ~0U;
    for (; first != last; ++first) {
        crc ^= *first;
        for (int bit = 0; bit < 8; bit++) crc = crc >> 1 ^ (crc & 1 ? 0xedb88320 : 0);
    }
    return ~crc;
}

// Appends the CRC of everything from `from` on, low byte first.
inline void append_crc(Bytes& bytes, ptrdiff_t from) {
    const uint32_t crc = crc32(bytes.begin() + from, bytes.end());
    for (int shift = 0; shift < 32; shift += 8) bytes.push_back(static_cast<uint8_t>(crc >> shift));
}

struct Message {
    static constexpr uint8_t kReplyBit = 0x80;
    static constexpr ptrdiff_t kCrcFrom = 12;
    static constexpr size_t kHeaderBytes = 28;

    Kind kind = Kind::Probe;
    unsigned partition = 0;
    uint32_t session = 0;
    uint32_t sequence = 0;
    std::vector<uint32_t> words{};
    Verdict verdict = Verdict::Ok;
    uint8_t version = 1;
    uint16_t ethertype = 0x88b5;
    Mac destination = kDeviceMac;
    Mac source = kHostMac;

    Bytes encode() const {
        Bytes bytes(destination.begin(), destination.end());
        for (const uint8_t byte : source) bytes.push_back(byte);
        const auto put = [&](auto value, int size) {
            while (size-- > 0) {
                bytes.push_back(static_cast<uint8_t>(static_cast<uint64_t>(value) >> 8 * size));
            }
        };
        put(ethertype, 2);
        put(version, 1);
        put(kind, 1);
        put(partition, 1);
        put(verdict, 1);
        put(words.size(), 2);
        put(session, 4);
        put(sequence, 4);
        for (const uint32_t word : words) put(word, 4);
        append_crc(bytes, kCrcFrom);
        return bytes;
    }

    static Message decode_reply(const Bytes& bytes) {
        size_t at = 0;
        const auto get = [&](int size) {
            uint32_t value = 0;
            CHECK(at + static_cast<size_t>(size) <= bytes.size());
            while (size-- > 0) value = value << 8 | bytes[at++];
            return value;
        };
        const auto byte = [&] { return static_cast<uint8_t>(get(1)); };

        Message reply;
        for (uint8_t& part : reply.destination) part = byte();
        for (uint8_t& part : reply.source) part = byte();
        reply.ethertype = static_cast<uint16_t>(get(2));
        reply.version = byte();
        const uint8_t kind = byte();
        reply.kind = Kind{static_cast<uint8_t>(kind ^ kReplyBit)};
        reply.partition = byte();
        reply.verdict = Verdict{byte()};
        reply.words.resize(get(2));
        reply.session = get(4);
        reply.sequence = get(4);
        for (uint32_t& word : reply.words) word = get(4);
        const uint32_t crc = __builtin_bswap32(get(4));

        CHECK(kind & kReplyBit);
        CHECK(reply.source == kDeviceMac && reply.ethertype == 0x88b5 && reply.version == 1);
        const auto end = bytes.begin() + static_cast<ptrdiff_t>(at) - 4;
        CHECK_EQ(crc, crc32(bytes.begin() + kCrcFrom, end));
        return reply;
    }
};
