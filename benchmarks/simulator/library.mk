# GPGPU-Sim as one library, with no power model, OpenCL, OpenGL or nvcc. build.py runs this.

SRC := sim/src
PTX := $(SRC)/cuda-sim
OUT := generated
CXXFLAGS := -std=c++11 -w -fPIC -fno-semantic-interposition -DCUDART_VERSION=11000 -DYYDEBUG \
	$(addprefix -I,$(OUT) $(OURS) $(PTX) $(SRC) sim/libcuda $(SRC)/intersim2) \
	-Icuda/nvidia/cuda_runtime/include -Icuda/nvidia/cuda_nvcc/include

SOURCES := $(filter-out %/power_interface.cc,$(wildcard $(addsuffix /*.cc,$(SRC) $(SRC)/gpgpu-sim $(PTX) $(PTX)/*)))
PARSERS := $(addprefix $(OUT)/,ptx.tab.c lex.ptx_.c ptxinfo.tab.c lex.ptxinfo_.c cuobjdump_parser.c cuobjdump_lexer.c)
HEADERS := $(addprefix $(OUT)/,cudaProfiler.h ptx_parser_decode.def instructions.h detailed_version)
# These only set a run up, so they need no optimising.
SET_UP := $(PARSERS:.c=.o) sim/libcuda/cuda_runtime_api.o $(addprefix $(SRC)/intersim2/,stats.o module.o)

OPTIMISE := -O2
$(SET_UP): OPTIMISE := -O0

libsim.so: $(SOURCES:.cc=.o) $(SET_UP) driver.o
	g++ -shared -Wl,-Bsymbolic -o $@ $^ -lz -pthread

driver.o: $(OURS)/driver.cc | $(PARSERS) $(HEADERS)
	g++ -O2 $(CXXFLAGS) -fno-access-control -c $< -o $@
%.o: %.cc | $(PARSERS) $(HEADERS)
	g++ $(OPTIMISE) $(CXXFLAGS) -c $< -o $@
%.o: %.cpp
	g++ $(OPTIMISE) $(CXXFLAGS) -c $< -o $@
%.o: %.c | $(PARSERS) $(HEADERS)
	g++ $(OPTIMISE) $(CXXFLAGS) -c $< -o $@

$(OUT)/%.tab.c: $(PTX)/%.y
	bison -Wnone --name-prefix=$*_ --file-prefix=$(OUT)/$* -d $<
$(OUT)/lex.%_.c: $(PTX)/%.l
	flex --nowarn --outfile=$@ $<
$(OUT)/cuobjdump_parser.c: sim/libcuda/cuobjdump.y
	bison -Wnone -t -d -p cuobjdump_ -o $@ $<
$(OUT)/cuobjdump_lexer.c: sim/libcuda/cuobjdump.l
	flex --nowarn -B -P cuobjdump_ -o $@ $<

# The names of the parser's tokens, and a declaration of each instruction.
$(OUT)/ptx_parser_decode.def: $(OUT)/ptx.tab.c
	sed -nE '/YY/d; s/^ +([A-Z_0-9]+) = [0-9]+.*/DEF(\1,"\1")/p' $(OUT)/ptx.tab.h >$@
$(OUT)/instructions.h: $(PTX)/instructions.cc
	(echo '#include "ptx_ir.h"'; grep '_impl(' $< | sed 's/{.*//; s/$$/;/') >$@
$(OUT)/cudaProfiler.h:
	echo 'enum CUoutput_mode { CU_OUT_CSV };' >$@
$(OUT)/detailed_version:
	echo 'const char *g_gpgpusim_build_string = "gpu_scan";' >$@
