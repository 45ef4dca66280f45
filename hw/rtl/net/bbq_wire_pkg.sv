// The wire protocol's formats. docs/internals/bbq-protocol.md is the reference.
package bbq_wire_pkg;

  localparam logic [15:0] EtherType = 16'h88b5;
  localparam logic [7:0] Version = 8'd1;
  localparam logic [47:0] DefaultMac = 48'h02_77_65_69_72_01;

  localparam int RankBits = 12;
  localparam int TagBits = 16;

  // One operation, or its answer.
  typedef struct packed {
    bbq_pkg::op_e op;
    bbq_pkg::status_e status;  // Ignored in a request.
    logic [RankBits-1:0] rank;
    logic [TagBits-1:0] tag;
  } word_t;

  // Kinds of message. The field is not an enum, since the wire can put anything in it.
  localparam logic [6:0] KindBatch = 7'd1;
  localparam logic [6:0] KindReset = 7'd2;
  localparam logic [6:0] KindProbe = 7'd3;

  typedef enum logic [7:0] {
    OK          = 8'd0,
    NO_SESSION  = 8'd1,
    GAP         = 8'd2,
    REPEATED    = 8'd3,
    BAD_VERSION = 8'd4,
    BAD_REQUEST = 8'd5
  } verdict_e;

  // A frame is this header, `count` words, and a CRC of everything from `ethertype` on.
  typedef struct packed {
    logic [47:0] destination;
    logic [47:0] source;
    logic [15:0] ethertype;
    logic [7:0]  version;
    logic        reply;
    logic [6:0]  kind;
    logic [7:0]  partition;
    logic [7:0]  verdict;
    logic [15:0] count;
    logic [31:0] session;
    logic [31:0] sequence_number;
  } header_t;

  // The words of every reply but that to an accepted batch.
  typedef struct packed {
    logic [15:0] partitions;
    logic [7:0]  rank_bits;
    logic [7:0]  tag_bits;
    logic [31:0] capacity;
    logic [15:0] max_operations;
    logic [15:0] receive_bytes;
    logic [31:0] expected_sequence;
    logic [31:0] garbled;
    logic [31:0] overruns;
  } report_t;

  localparam int HeaderWords = $bits(header_t) / 32;
  localparam int ReportWords = $bits(report_t) / 32;
  localparam int AddressWords = 3;  // The two MAC addresses, which the CRC leaves out.
  localparam int MaxOperations = 370;  // What fits in an MTU of 1,500.

  // Ethernet's CRC-32, a byte at a time. It is sent inverted and low byte first, after which the
  // receiver's register holds the residue.
  localparam logic [31:0] CrcStart = '1;
  localparam logic [31:0] CrcResidue = 32'hdebb20e3;

  function automatic logic [31:0] crc_step(logic [31:0] crc, logic [7:0] octet);
    logic [31:0] next = crc ^ 32'(octet);
    for (int i = 0; i < 8; i++) next = next >> 1 ^ (next[0] ? 32'hedb88320 : '0);
    return next;
  endfunction

  // Ethernet's own framing.
  localparam logic [7:0] Preamble = 8'h55;
  localparam logic [7:0] StartOfFrame = 8'hd5;

endpackage
