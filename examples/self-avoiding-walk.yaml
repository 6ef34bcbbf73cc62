# exact: 4.17527879e-09  the published count of 50-step walks, 5292794668724837206644, over 4**50. Cerou and Guyader's example.
name: a 50-step walk never crosses itself
model: {kind: plugin, name: self_avoiding_walk}
query: {target: length >= 50, avoid: crossed}
