# exact: 6.02280869e-8  by the matrix exponential of the count of failed disks.
name: three of four disks lost within a year
model:
  kind: prism
  constants: {hours: 8760}
  source: |
    ctmc
    const double failure = 1e-5;
    const double repair = 1/24;
    formula failed = (d1?1:0) + (d2?1:0) + (d3?1:0) + (d4?1:0);

    module disk1
      d1 : bool;
      [] !d1 -> failure : (d1'=true);
      [] d1 -> repair : (d1'=false);
    endmodule
    module disk2 = disk1 [d1=d2] endmodule
    module disk3 = disk1 [d1=d3] endmodule
    module disk4 = disk1 [d1=d4] endmodule

    label "lost" = failed >= 3;
query:
  property: P=? [ F<=hours "lost" ]
