// One level of the bitmap tree: picks a child of one node and counts the operation against it.
//
// A node holds, for each child, a bitmap bit and a subtree occupancy counter with its waterlevel
// bit. Counting here settles whether the subtree empties, so no level waits for the ones below.
//
// Nothing is cleared at reset. A node means something only while its parent's bit is set, and a
// counter only while its own bit is; `vacant` tells the level below to ignore what it reads.
//
// Hazard H2 (a pop steered by a bit that the pop ahead is about to clear). A node's bitmap and
// counters are one word, read and written together. The operation behind is forwarded that word
// whole, so there is no outcome to speculate on.
module bbq_level
  import bbq_pkg::*;
#(
    parameter int WIDTH      = 4,
    parameter int NODES      = 4,
    parameter int COUNT_BITS = 4,
    parameter int PATH_BITS  = 4,
    parameter int DIGIT_LSB  = 0,  // Where this level's digit lies in the path.
    parameter bit DIRECT     = 0   // Read in the same cycle, from registers or distributed RAM.
) (
    input logic clk,
    input logic rst,

    // The path is {partition, rank}. A pop fills in one digit of it at each level.
    input op_e                  in_op,
    input logic [PATH_BITS-1:0] in_path,
    input logic                 in_vacant,

    output op_e                  out_op,
    output logic [PATH_BITS-1:0] out_path,
    output logic                 out_vacant,

    // From the last level, whose children are buckets: see bbq_buckets.
    output logic out_lane,
    output logic out_lane_vacant
);

  localparam int DigitBits = $clog2(WIDTH);
  localparam int AddrBits = index_bits(NODES);
  localparam bit Leaf = DIGIT_LSB == 0;

  typedef logic [COUNT_BITS-1:0] count_t;
  typedef struct packed {
    logic   occupied;    // The bitmap bit: count >= 1.
    logic   waterlevel;  // count >= 2, so a pop knows the new bitmap bit without comparing.
    logic   pop_lane;    // The lane that holds a bucket's oldest entry.
    count_t count;
  } child_t;
  typedef child_t [WIDTH-1:0] node_t;

  function automatic logic [AddrBits-1:0] node_addr(logic [PATH_BITS-1:0] of_path);
    return AddrBits'(of_path >> DIGIT_LSB >> DigitBits);
  endfunction

  // The operation whose node has arrived.
  op_e op;
  logic [PATH_BITS-1:0] path;
  logic vacant;
  node_t node, updated;

  if (DIRECT) begin : g_direct
    node_t nodes[NODES];
    logic [AddrBits-1:0] addr;

    always_ff @(posedge clk) if (op != NOP) nodes[addr] <= updated;

    assign addr = node_addr(path);
    assign node = nodes[addr];
    assign {op, path, vacant} = {in_op, in_path, in_vacant};
  end else begin : g_block
    op_e waiting_op;
    logic [PATH_BITS-1:0] waiting_path;
    logic waiting_vacant;

    always_ff @(posedge clk) begin
      waiting_op <= rst ? NOP : in_op;
      op <= rst ? NOP : waiting_op;
      {waiting_path, waiting_vacant} <= {in_path, in_vacant};
      {path, vacant} <= {waiting_path, waiting_vacant};
    end

    bbq_forwarding_ram #(
        .BITS ($bits(node_t)),
        .DEPTH(NODES)
    ) nodes (
        .clk,
        .read_addr (node_addr(in_path)),
        .read_data (node),
        .write     (op != NOP),
        .write_addr(node_addr(path)),
        .write_data(updated)
    );
  end

  logic [WIDTH-1:0] bitmap, chosen;
  logic [DigitBits-1:0] digit;
  logic pop;

  assign pop = is_pop(op);

  for (genvar i = 0; i < WIDTH; i++) begin : g_child
    localparam logic [WIDTH-1:0] Below = WIDTH'((1 << i) - 1);
    localparam logic [WIDTH-1:0] Above = ~Below << 1;

    child_t child, counted;

    assign child = node[i];
    assign bitmap[i] = child.occupied && !vacant;
    assign chosen[i] = pop ? bitmap[i] && (bitmap & (op == POP_MIN ? Below : Above)) == '0
                           : path[DIGIT_LSB+:DigitBits] == i;

    // Every child is counted while the choice is being made, and the choice keeps one result.
    always_comb begin
      counted.occupied = !pop || child.waterlevel;
      counted.waterlevel = pop ? child.count >> 2 != '0 || child.count[1:0] == 2'd3 : bitmap[i];
      counted.pop_lane = Leaf && bitmap[i] && (child.pop_lane ^ pop);
      counted.count = bitmap[i] ? child.count + (pop ? '1 : count_t'(1)) : count_t'(1);
    end

    assign updated[i] = chosen[i] ? counted : {bitmap[i], child[$bits(child_t)-2:0]};
  end

  logic lane, lane_occupied;

  always_comb begin
    {digit, lane, lane_occupied} = '0;
    for (int i = 0; i < WIDTH; i++) begin
      if (chosen[i]) digit |= DigitBits'(i);
      if (chosen[i] && bitmap[i]) begin
        lane |= node[i].pop_lane ^ (!pop && node[i].count[0]);
        lane_occupied |= node[i].waterlevel;
      end
    end
  end

  always_ff @(posedge clk) begin
    out_op <= rst ? NOP : op;
    out_path <= path;
    out_path[DIGIT_LSB+:DigitBits] <= digit;
    out_vacant <= !pop && !bitmap[path[DIGIT_LSB+:DigitBits]];
    out_lane <= lane;
    out_lane_vacant <= !lane_occupied;
  end

endmodule
