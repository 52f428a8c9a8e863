"""From array functions to programs that the CPU and CUDA renderers take.

A program runs as *tasks* of LANES lanes: a vector on the CPU, and a warp on a GPU. A value is
either the same in all lanes of a task or *varying*, and only the former may steer a loop.
"""
